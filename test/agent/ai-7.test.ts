import { createAnthropic } from "anthropic-provider-4";
import { createOpenAICompatible } from "openai-compatible-provider-3";
import { vi } from "vitest";
import { providerSuite } from "./provider-suite.js";

vi.mock("ai", () => import("ai-7"));

providerSuite({ createAnthropic, createOpenAICompatible });
