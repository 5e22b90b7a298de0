import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAI } from "@ai-sdk/openai";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { likeSdkSuite } from "../../agent/like-sdk-suite.js";
import { longSuite } from "../../agent/long-suite.js";
import { providerSuite } from "../../agent/provider-suite.js";
import { settingsSuite } from "../../agent/settings-suite.js";
import { troubleSuite } from "../../agent/trouble-suite.js";

const packages = { createAnthropic, createOpenAI, createOpenAICompatible };

providerSuite(packages);
troubleSuite(packages);
likeSdkSuite(packages);
longSuite(packages);
settingsSuite(6);
