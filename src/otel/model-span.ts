import { trace, type Span } from "@opentelemetry/api";
import type { ModelWatcher } from "../shared/model-watch.js";
import { inputAttributes, outputAttributes } from "./contents.js";

/** The conventions' names, by the start of the AI SDK's, where they differ. */
const PROVIDERS = Object.entries({
  "google.vertex": "gcp.vertex_ai",
  vertex: "gcp.vertex_ai",
  google: "gcp.gemini",
  "amazon-bedrock": "aws.bedrock",
  bedrock: "aws.bedrock",
  azure: "azure.ai.openai",
  mistral: "mistral_ai",
  xai: "x_ai",
});

const providerName = (given: string): string =>
  PROVIDERS.find(([start]) => `${given}.`.startsWith(`${start}.`))?.[1] ?? given.split(".")[0]!;

/** Notes a model call on its span as it goes, so that one that fails has its names too. */
export function modelWatcher(span: Span, recordsMessages: boolean): ModelWatcher {
  let around: Span | undefined;
  let isCountedWithin = false;
  return {
    onStart() {
      around = trace.getActiveSpan();
    },
    onModel(provider, modelId) {
      span.updateName(`chat ${modelId}`).setAttributes({
        "gen_ai.provider.name": providerName(provider),
        "gen_ai.request.model": modelId,
      });
    },
    onRequest({ settings, prompt }) {
      // The SDK's own telemetry has opened a span for this call, and puts the tokens on that.
      const within = trace.getActiveSpan();
      isCountedWithin = within !== around && within?.isRecording() === true;
      span.setAttributes({
        "gen_ai.request.max_tokens": settings.maxOutputTokens as number,
        "gen_ai.request.temperature": settings.temperature as number,
        "gen_ai.request.top_p": settings.topP as number,
        ...(recordsMessages && inputAttributes(prompt)),
      });
    },
    onResponse(response) {
      const { id, modelId, finishReason, inputTokens, outputTokens } = response;
      span.setAttributes({
        "gen_ai.response.id": id,
        "gen_ai.response.model": modelId,
        "gen_ai.response.finish_reasons": [finishReason],
        ...(recordsMessages && outputAttributes(response)),
      });
      if (isCountedWithin) return;
      span.setAttributes({
        "gen_ai.usage.input_tokens": inputTokens.total,
        "gen_ai.usage.cache_read.input_tokens": inputTokens.cacheRead,
        "gen_ai.usage.cache_creation.input_tokens": inputTokens.cacheWrite,
        "gen_ai.usage.output_tokens": outputTokens.total,
        "gen_ai.usage.reasoning.output_tokens": outputTokens.reasoning,
      });
    },
  };
}
