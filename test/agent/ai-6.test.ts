import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { providerSuite } from "./provider-suite.js";

providerSuite({ createAnthropic, createOpenAICompatible });
