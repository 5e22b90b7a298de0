import { createAnthropic } from "anthropic-provider-4";
import { createOpenAI } from "openai-provider-4";
import { createOpenAICompatible } from "openai-compatible-provider-3";
import { vi } from "vitest";
import { likeSdkSuite } from "../../agent/like-sdk-suite.js";
import { longSuite } from "../../agent/long-suite.js";
import { providerSuite } from "../../agent/provider-suite.js";
import { settingsSuite } from "../../agent/settings-suite.js";
import { troubleSuite } from "../../agent/trouble-suite.js";

vi.mock("ai", () => import("ai-7"));

const packages = { createAnthropic, createOpenAI, createOpenAICompatible };

providerSuite(packages);
troubleSuite(packages);
likeSdkSuite(packages);
longSuite(packages);
settingsSuite(7);
