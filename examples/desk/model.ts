import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import type { LanguageModel } from "ai";
import { scriptedModel } from "./scripted-model.js";

function chooseModel({ env } = process): Exclude<LanguageModel, string> {
  if (env.ANTHROPIC_API_KEY) return createAnthropic()(env.ANTHROPIC_MODEL ?? "claude-haiku-4-5");
  if (!env.OPENAI_API_KEY) return scriptedModel;
  const provider = createOpenAICompatible({
    name: "openai",
    apiKey: env.OPENAI_API_KEY,
    baseURL: env.OPENAI_BASE_URL ?? "https://api.openai.com/v1",
    includeUsage: true,
  });
  return provider(env.OPENAI_MODEL ?? "gpt-4o-mini");
}

/** The model of the provider whose key is in the environment, or else a scripted one. */
export const model = chooseModel();
