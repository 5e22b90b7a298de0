import { chatTransportSuite } from "./chat-transport-suite.js";
import { clientToolsSuite } from "./client-tools-suite.js";

chatTransportSuite(6);
clientToolsSuite();
