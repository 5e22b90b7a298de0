import { chatTransportSuite } from "./chat-transport-suite.js";
import { clientToolsSuite } from "./client-tools-suite.js";
import { steeringSuite } from "./steering-suite.js";

chatTransportSuite(6);
clientToolsSuite();
steeringSuite();
