import type { LanguageModel, LanguageModelUsage, SystemModelMessage, ToolSet } from "ai";
import type * as z from "zod/mini";
import type { NodeOptions } from "../api/node.js";
import type { Middleware, StepContext } from "../engine/index.js";
import { GraphError } from "../shared/graph-error.js";
import {
  aCount,
  aFunction,
  aLimit,
  aName,
  aTimeout,
  anObject,
  checkOptions,
  expect,
  required,
  someMiddleware,
  type Expectations,
} from "../shared/options.js";
import { isPlainObject } from "../shared/plain.js";
import type { appendMessages } from "../state/append-messages.js";
import type { FieldSpecs, StateDefinition, StateOf, defineState } from "../state/define-state.js";
import type { Field } from "../state/field.js";
import type { Message, MessageInput } from "../state/message.js";
import { isSchema, type ZodSchema } from "../state/schema.js";
import { isToolSet, type ModelSettings } from "./settings.js";

export type NoFields = Record<never, never>;

type OwnFields<Output> = {
  messages: ReturnType<typeof appendMessages>;
  output: Field<Output | undefined>;
};

// The bundler of declarations overlooks any name but a type parameter within `typeof f<…>`.
export type Defined<Specs extends FieldSpecs> = ReturnType<typeof defineState<Specs>>;

// An interface, so that the compiler can name it in a user's declarations.
/** The state definition of an agent: `messages`, `output`, and its own `fields`. */
export interface AgentState<Fields extends FieldSpecs = NoFields, Output = string> {
  /** For the compiler only. */
  readonly "~types"?: NonNullable<Defined<OwnFields<Output> & Fields>["~types"]>;
}

/** What an agent sends as `chunk` events. */
export type AgentChunk =
  | { readonly type: "reasoning"; readonly msg_id: string; readonly text: string }
  | { readonly type: "tool-progress"; readonly toolCallId: string; readonly output: unknown }
  | { readonly type: "compaction"; readonly status: "started" | "done" }
  | { readonly type: "compaction"; readonly status: "failed"; readonly error: string };

/** When older messages are summarised, in tokens. A prompt that a provider finds too long always is. */
export interface Compact {
  /** The size of a call's input above which they are. */
  readonly above?: number;
  /** About how much of the latest messages stays as it is: 20,000, or a quarter of `above` if that is less. */
  readonly keep?: number;
  /** What writes the summaries. By default the agent's own model. */
  readonly model?: LanguageModel;
}

/** The tokens of one call, and the id of the model that answered it. */
export type Usage = Omit<LanguageModelUsage, "raw"> & { readonly model: string };

export type System = string | SystemModelMessage | SystemModelMessage[] | undefined;

type Given<Fields extends FieldSpecs, Context, Rest extends unknown[], Value> = (
  ...args: [...Rest, state: StateOf<AgentState<Fields, unknown>>, ctx: StepContext<Context>]
) => Value | PromiseLike<Value>;

/** The options of `agent`. Times are milliseconds. */
export interface AgentOptions<
  Context = unknown,
  Fields extends FieldSpecs = NoFields,
  Schema extends ZodSchema = z.ZodMiniString,
> {
  /** The graph's name, which `work()` needs. Each reply has it as `agent`. */
  readonly name?: string;
  readonly model: LanguageModel | Given<NoInfer<Fields>, Context, [], LanguageModel>;
  readonly system?: System | Given<NoInfer<Fields>, Context, [], System>;
  /** A function is called for each model call, and again for each tool call with the same messages. */
  readonly tools?: ToolSet | Given<NoInfer<Fields>, Context, [], ToolSet>;
  /** Such as `temperature`, `maxOutputTokens` and `providerOptions`. */
  readonly settings?: ModelSettings | Given<NoInfer<Fields>, Context, [], ModelSettings>;
  /** Chooses what the model sees. The state keeps every message. */
  readonly prepare?: Given<
    NoInfer<Fields>,
    Context,
    [messages: readonly Message[]],
    readonly (Message | MessageInput)[]
  >;
  /** Summarises older messages for the model. With `false`, a prompt that is too long fails. */
  readonly compact?: Compact | false;
  /** Of a longer result the model gets the start and the end, and a tool to read the rest: 100,000 characters by default. */
  readonly maxResultLength?: number;
  /** Told what each call of a model has used, a summary's too. The step waits for it. */
  readonly onUsage?: Given<NoInfer<Fields>, Context, [usage: Usage], unknown>;
  /** The last reply must be JSON that fits it, and becomes `output`. Without it, its text does. */
  readonly outputSchema?: Schema;
  /** More fields for the state. */
  readonly fields?: Fields;
  /** For the model's calls alone. By default two more tries, if the provider's error may pass. */
  readonly retry?: NodeOptions<StateDefinition>["retry"];
  /** Bounds each call of the model. */
  readonly timeout?: number;
  /** The most model calls in one turn: 25 by default. */
  readonly maxModelCalls?: number;
  /** The most tool calls at once. One that waits for approval keeps its place. */
  readonly toolConcurrency?: number;
  /** The tools whose call is made again if its process died in it. Any other's is reported as unknown. */
  readonly repeatable?: readonly string[];
  /** Middleware around each model call, approval and tool call. */
  readonly use?: readonly Middleware<StateOf<AgentState<NoInfer<Fields>, unknown>>, Context>[];
}

/** The options, with their types erased. */
export type Options = AgentOptions<unknown, NoFields, ZodSchema>;

const isFunction = aFunction.accepts;

export const someFields = expect("an object of fields, as defineState() takes", isPlainObject);

/** A provider is a function too, which makes models. */
const givesModel = (value: unknown) => isFunction(value) && !("languageModel" in Object(value));

export const aModel = required(
  expect(
    'a language model of the AI SDK, such as anthropic("claude-haiku-4-5"), or its id',
    (value) => aName.accepts(value) || isFunction(Object(value).doStream),
  ),
);

export const AGENT_OPTIONS: Expectations = {
  name: aName,
  model: required(
    expect(
      `${aModel.wants}, or a function of the state that gives one`,
      (value) => aModel.accepts(value) || givesModel(value),
    ),
  ),
  system: expect(
    "a string, system messages, or a function that gives them",
    (value) => typeof value === "string" || isFunction(value) || anObject.accepts(value),
  ),
  tools: expect(
    "an object of the AI SDK's tools by name, or a function that gives one",
    (value) => isFunction(value) || isToolSet(value),
  ),
  settings: expect(
    "an object, or a function that gives one",
    (value) => isFunction(value) || isPlainObject(value),
  ),
  repeatable: expect(
    "a list of tools' names",
    (value) => Array.isArray(value) && value.every(aName.accepts),
  ),
  prepare: aFunction,
  compact: expect("an object, or false", (value) => value === false || isPlainObject(value)),
  maxResultLength: aLimit,
  onUsage: aFunction,
  outputSchema: expect("a zod 4 schema", isSchema),
  fields: someFields,
  retry: anObject,
  timeout: aTimeout,
  maxModelCalls: aLimit,
  toolConcurrency: aLimit,
  use: someMiddleware,
};

export function checkCompact(where: string, compact: Compact): void {
  const model = { ...aModel, required: false };
  checkOptions(`${where}, compact`, compact, { above: aLimit, keep: aCount, model });
  const { above = Infinity, keep = 0 } = compact;
  if (keep < above) return;
  const message = `${where}, compact: keep must be less than above (${above}), but is ${keep}.`;
  throw new GraphError("INVALID_OPTION", message);
}
