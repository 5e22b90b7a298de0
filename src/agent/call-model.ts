import type { LanguageModel, LanguageModelMiddleware, ModelMessage, Tool, ToolSet } from "ai";
import { noteRequest } from "../engine/index.js";
import type { ModelWatcher, SentRequest } from "../shared/model-watch.js";
import type { Values } from "../shared/plain.js";
import type { ZodSchema } from "../state/schema.js";
import { replyOf } from "./from-model-messages.js";
import { ReplyGatherer } from "./gather-reply.js";
import type { LiveReply } from "./live-reply.js";
import type { System, Usage } from "./options.js";
import { readStream } from "./read-stream.js";
import { contextFor, schemaOf, toolIn, toolOptions } from "./run-tool.js";
import { explainMismatch, type Sdk } from "./sdk.js";
import { timeoutsOf, type ModelSettings } from "./settings.js";
import type { Ctx, ToolsAndSettings } from "./setup.js";
import { storable } from "./storable.js";
import { wholeParts } from "./whole-parts.js";

export interface ModelCall extends ToolsAndSettings {
  readonly model: LanguageModel;
  readonly system: System;
  readonly messages: ModelMessage[];
  /** What `messages` were made from. */
  readonly sent: Pick<SentRequest, "messages" | "history" | "purpose">;
  readonly outputSchema: ZodSchema | undefined;
  readonly live: LiveReply;
  readonly onReasoning: (text: string) => void;
  readonly watcher: ModelWatcher | undefined;
}

/**
 * The SDK checks all of `messages` with zod at each call, but not those that `prepareStep` gives. Until
 * its lazy schema for options has parsed a value, zod also searches all its schemas for cycles each time.
 */
const PLACEHOLDER_MESSAGES: ModelMessage[] = [
  { role: "user", content: "", providerOptions: { rxfabric: { isStandIn: true } } },
];

/**
 * One streamed call, as a chat message. The SDK prepares the request and reads the whole reply, but
 * the tokens come straight from the provider: `streamText` passes each through a dozen streams.
 */
export async function callModel(sdk: Sdk, call: ModelCall, ctx: Ctx) {
  const { model, system, tools, messages, settings, outputSchema, live, watcher } = call;
  const schema = outputSchema && (await schemaOf(sdk, outputSchema as never).jsonSchema);
  const timeouts = timeoutsOf(settings);
  const optionsFor = (name: string, id: string) =>
    toolOptions(sdk, call, { name, id }, () => messages, { ctx });
  const gatherer = new ReplyGatherer(tools, live, {
    onReasoning: call.onReasoning,
    onInput(name, id, inputTextDelta) {
      const tool = toolIn(tools, name);
      if (inputTextDelta === undefined) {
        if (!tool?.onInputStart) return undefined;
        return optionsFor(name, id).then((options) => tool.onInputStart!(options));
      }
      if (!tool?.onInputDelta) return undefined;
      return optionsFor(name, id).then((options) =>
        tool.onInputDelta!({ ...options, inputTextDelta }),
      );
    },
  });

  const middleware: LanguageModelMiddleware = {
    specificationVersion: "v3",
    transformParams: async ({ params }) =>
      schema ? { ...params, responseFormat: { type: "json", schema } } : params,
    async wrapGenerate({ doStream, params, model: { modelId } }) {
      noteRequest(ctx, { ...call.sent, model: modelId, system, tools: params.tools ?? [] });
      watcher?.onRequest({ settings: params, prompt: params.prompt });
      const signal = params.abortSignal ?? ctx.signal;
      const end = await readStream(await doStream(), signal, timeouts, (part) =>
        gatherer.take(part),
      );
      const { content } = gatherer;
      watcher?.onResponse({
        id: end.response?.id,
        modelId: end.response?.modelId,
        finishReason: end.finishReason.unified,
        ...end.usage,
        content,
      });
      // `generateText` refuses a provider's result whose call was in an earlier reply.
      const isKnown = (id: string) => gatherer.notes.has(id);
      const own = content.filter((part) => part.type !== "tool-result" || isKnown(part.toolCallId));
      return { ...end, content: own };
    },
  };

  const result = await sdk
    .generateText({
      ...settings,
      ...contextsOf(call, ctx),
      timeout: timeouts.stepMs as number,
      model,
      ...(system && { system }),
      messages: messages.length === 0 || isRecorded(settings) ? messages : PLACEHOLDER_MESSAGES,
      tools: declared(sdk, tools),
      allowSystemInMessages: true,
      abortSignal: ctx.signal,
      // The graph retries, so that a failed attempt's text is taken back.
      maxRetries: 0,
      prepareStep(step) {
        // Here a model's id has become a model.
        const model = step.model as Parameters<Sdk["wrapLanguageModel"]>[0]["model"];
        watcher?.onModel(model.provider, model.modelId);
        return { model: sdk.wrapLanguageModel({ model, middleware }), messages };
      },
    })
    .catch((error: unknown) => {
      throw explainMismatch(error);
    });

  for (const { toolName, toolCallId, input, invalid } of result.toolCalls) {
    const tool = toolIn(tools, toolName);
    if (!invalid && tool?.onInputAvailable)
      await tool.onInputAvailable({ ...(await optionsFor(toolName, toolCallId)), input });
  }
  const { raw, ...usage } = result.usage;
  const { providerMetadata = {} } = result;
  return {
    ...replyOf(await wholeParts(sdk, gatherer, result, tools)),
    model: result.response.modelId,
    usage: storable(usage) as object,
    finish_reason: result.finishReason,
    ...(Object.keys(providerMetadata).length > 0 && {
      provider_metadata: storable(providerMetadata),
    }),
  };
}

export const usageOf = ({ usage, model }: Values) => ({ ...(usage as object), model }) as Usage;

/** Whether the SDK's own telemetry is on, which records the messages that the call was given. */
function isRecorded(settings: ModelSettings): boolean {
  const { AI_SDK_TELEMETRY_INTEGRATIONS: everywhere } = globalThis as Values;
  const { telemetry, experimental_telemetry } = settings as Values;
  return Boolean(telemetry ?? experimental_telemetry ?? Object(everywhere).length);
}

/** On `ai` 7 a tool's description may be a function of its context. */
function contextsOf({ tools, settings }: ToolsAndSettings, ctx: Ctx): object {
  const names = Object.keys(tools).filter((name) => typeof tools[name]!.description === "function");
  if (names.length === 0) return {};
  const contexts = names.map((name) => [name, contextFor(settings, name, ctx)]);
  return { toolsContext: Object.fromEntries(contexts) as object };
}

/** The tools as the model is told of them. The graph runs them, and all their callbacks. */
function declared(sdk: Sdk, tools: ToolSet): ToolSet {
  const declaration = (tool: Tool) => {
    const { execute, needsApproval, toModelOutput, onInputStart, onInputAvailable, ...rest } = tool;
    return { ...rest, inputSchema: schemaOf(sdk, tool.inputSchema) };
  };
  const entries = Object.entries(tools).map(([name, tool]) => [name, declaration(tool as Tool)]);
  return Object.fromEntries(entries) as ToolSet;
}
