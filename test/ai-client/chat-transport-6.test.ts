import { chatTransportSuite } from "./chat-transport-suite.js";
import { clientToolsSuite } from "../http/client-tools-suite.js";
import { steeringSuite } from "../http/steering-suite.js";

chatTransportSuite(6);
clientToolsSuite();
steeringSuite();
