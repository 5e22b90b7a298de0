import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAI } from "@ai-sdk/openai";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { likeSdkSuite } from "./like-sdk-suite.js";
import { longSuite } from "./long-suite.js";
import { providerSuite } from "./provider-suite.js";
import { settingsSuite } from "./settings-suite.js";
import { troubleSuite } from "./trouble-suite.js";

const packages = { createAnthropic, createOpenAI, createOpenAICompatible };

providerSuite(packages);
troubleSuite(packages);
likeSdkSuite(packages);
longSuite(packages);
settingsSuite(6);
