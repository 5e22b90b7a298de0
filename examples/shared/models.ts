import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import type { LanguageModel } from "ai";

export type Model = Exclude<LanguageModel, string>;

const { env } = process;

const anthropic = () => createAnthropic()(env.ANTHROPIC_MODEL ?? "claude-haiku-4-5");

const openai = (apiKey: string) =>
  createOpenAICompatible({
    name: "openai",
    apiKey,
    baseURL: env.OPENAI_BASE_URL ?? "https://api.openai.com/v1",
    includeUsage: true,
  })(env.OPENAI_MODEL ?? "gpt-4o-mini");

/** A model of each provider whose key is in the environment. */
export const realModels: readonly Model[] = [
  ...(env.ANTHROPIC_API_KEY ? [anthropic()] : []),
  ...(env.OPENAI_API_KEY ? [openai(env.OPENAI_API_KEY)] : []),
];

/** Milliseconds for one call, so that a provider which hangs does not hold a conversation for ever. */
export const modelTimeout = Number(env.MODEL_TIMEOUT ?? 60_000);
