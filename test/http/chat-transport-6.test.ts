import { chatTransportSuite } from "./chat-transport-suite.js";

chatTransportSuite(6);
