import type {
  AssistantModelMessage,
  LanguageModel,
  LanguageModelMiddleware,
  ModelMessage,
  ToolSet,
} from "ai";
import type { ZodSchema } from "../state/schema.js";
import { fromReply, storable } from "./from-model-messages.js";
import type { ModelSettings, System } from "./options.js";
import { readStream, type Generated, type OnToken } from "./read-stream.js";
import { explainMismatch, type Sdk } from "./sdk.js";

export interface ModelCall {
  readonly model: LanguageModel;
  readonly system: System;
  readonly tools: ToolSet;
  readonly messages: ModelMessage[];
  readonly settings: ModelSettings | undefined;
  readonly outputSchema: ZodSchema | undefined;
  readonly signal: AbortSignal;
}

/**
 * One streamed call, as a chat message. The SDK prepares the request and reads the whole reply, but
 * the tokens come straight from the provider: `streamText` passes each through a dozen streams.
 */
export async function callModel(sdk: Sdk, call: ModelCall, onToken: OnToken) {
  const { model, system, tools, messages, settings, outputSchema, signal } = call;
  const schema = outputSchema && (await sdk.asSchema(outputSchema as never).jsonSchema);
  let generated!: Generated;
  const middleware: LanguageModelMiddleware = {
    specificationVersion: "v3",
    transformParams: async ({ params }) =>
      schema ? { ...params, responseFormat: { type: "json", schema } } : params,
    wrapGenerate: async ({ doStream }) =>
      (generated = await readStream(await doStream(), signal, onToken)),
  };
  const { response, usage, finishReason } = await sdk
    .generateText({
      ...settings,
      model,
      ...(system && { system }),
      messages,
      tools: declared(tools),
      allowSystemInMessages: true,
      abortSignal: signal,
      // The graph retries, so that a failed attempt's text is taken back.
      maxRetries: 0,
      // Here a model's id has become a model.
      prepareStep: ({ model }) => ({
        model: sdk.wrapLanguageModel({ model: model as never, middleware }),
      }),
    })
    .catch((error: unknown) => {
      throw explainMismatch(error);
    });

  const reply = response.messages.find(({ role }) => role === "assistant") ?? { content: [] };
  // The arguments as the model wrote them: the SDK's have been through the tool's schema.
  const calls = generated.content.filter((part) => part.type === "tool-call");
  const written = calls.filter(({ providerExecuted }) => !providerExecuted);
  const { raw, ...tokens } = usage;
  return {
    ...fromReply(storable(reply) as AssistantModelMessage, () => written.shift()!.input),
    model: response.modelId,
    usage: storable(tokens) as object,
    finish_reason: finishReason,
  };
}

/** The tools as the model is told of them. The graph runs them, and asks for approval. */
const declared = (tools: ToolSet): ToolSet =>
  Object.fromEntries(
    Object.entries(tools).map(([name, { execute, needsApproval, ...rest }]) => [name, rest]),
  ) as ToolSet;
