import { vi } from "vitest";
import { chatTransportSuite } from "./chat-transport-suite.js";
import { clientToolsSuite } from "../http/client-tools-suite.js";
import { steeringSuite } from "../http/steering-suite.js";

vi.mock("ai", () => import("ai-7"));

chatTransportSuite(7);
clientToolsSuite();
steeringSuite();
