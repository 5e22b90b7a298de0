import { GraphError } from "../shared/graph-error.js";
import { aDelay, checkOptions, required } from "../shared/options.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import { sketch } from "../shared/wording.js";

/** Calls, as each tool's input by its name. */
type Calls = Readonly<Record<string, unknown>>;

/** A text, some calls, a list of these for one reply, or an error for the model to throw. */
export type ScriptedReply = string | Calls | readonly (string | Calls)[] | Error;

/** What a model was asked, in the form in which the AI SDK gives it to a provider. */
interface ScriptedRequest {
  readonly prompt: readonly { readonly role: string; readonly content: unknown }[];
  readonly tools?: readonly { readonly name: string }[] | undefined;
}

type Part =
  | { type: "text"; text: string }
  | { type: "tool-call"; toolCallId: string; toolName: string; input: string };

type Ending = ReturnType<typeof endingOf>;

type StreamPart =
  | { type: "text-start"; id: string }
  | { type: "text-delta"; id: string; delta: string }
  | { type: "text-end"; id: string }
  | Extract<Part, { type: "tool-call" }>
  | ({ type: "finish" } & Ending);

/** A language model for `ai` 6 and 7. Its type names neither, since `ai` is optional. */
export interface ScriptedModel {
  readonly specificationVersion: "v3";
  readonly provider: string;
  readonly modelId: string;
  readonly supportedUrls: Record<string, RegExp[]>;
  /** Each request so far. */
  readonly requests: readonly ScriptedRequest[];
  /** The same model with the same script, which waits so many milliseconds before each word and call. */
  paced(ms: number): ScriptedModel;
  doStream(request: ScriptedRequest): Promise<{ stream: ReadableStream<StreamPart> }>;
  doGenerate(request: ScriptedRequest): Promise<Ending & { content: Part[]; warnings: never[] }>;
}

type Script =
  ScriptedReply | ((request: ScriptedRequest) => ScriptedReply | PromiseLike<ScriptedReply>);

/**
 * A model that gives these replies in turn, and streams a text word by word. A function makes a reply
 * of the request. If the last is a function, it also makes all later replies.
 *
 * @example
 * const model = scriptedModel({ weather: { city: "Lisbon" } }, "It is 21 °C.");
 */
export function scriptedModel(...replies: readonly Script[]): ScriptedModel {
  for (const reply of replies) if (typeof reply !== "function") checkReply(reply);
  const requests: ScriptedRequest[] = [];

  async function partsFor(request: ScriptedRequest): Promise<Part[]> {
    const count = requests.push(request);
    const last = replies.at(-1);
    const next = replies[count - 1] ?? (typeof last === "function" ? last : undefined);
    if (next === undefined) {
      const message = `scriptedModel() has no reply for call ${count}. Add one to its script.`;
      throw new GraphError("INVALID_OPTION", message);
    }
    const reply = checkReply(typeof next === "function" ? await next(request) : next);
    if (reply instanceof Error) throw reply;
    // By the history, so that a process that takes a turn up gives no id twice.
    const round = request.prompt.filter(({ role }) => role === "assistant").length;
    let calls = 0;
    return [reply].flat().flatMap((item): Part[] => {
      if (typeof item === "string") return [{ type: "text", text: item }];
      return Object.entries(item as Values).map(([toolName, input]) => ({
        type: "tool-call",
        toolCallId: `call_${round}_${calls++}`,
        toolName,
        input: JSON.stringify(input ?? {}),
      }));
    });
  }

  const pacedBy = (ms: number): ScriptedModel => ({
    specificationVersion: "v3",
    provider: "scripted",
    modelId: "scripted",
    supportedUrls: {},
    requests,
    paced(given) {
      checkOptions("paced()", { ms: given }, { ms: required(aDelay) });
      return pacedBy(given);
    },
    async doGenerate(request) {
      const content = await partsFor(request);
      return { content, ...endingOf(content), warnings: [] };
    },
    async doStream(request) {
      const parts = await partsFor(request);
      const rest: StreamPart[] = [
        ...parts.flatMap(streamed),
        { type: "finish", ...endingOf(parts) },
      ];
      async function pull(stream: ReadableStreamDefaultController<StreamPart>) {
        const part = rest.shift();
        if (!part) return stream.close();
        const isSaid = part.type === "text-delta" || part.type === "tool-call";
        if (isSaid && ms > 0) await new Promise((resolve) => setTimeout(resolve, ms));
        stream.enqueue(part);
      }
      return { stream: new ReadableStream({ pull }) };
    },
  });
  return pacedBy(0);
}

function checkReply(reply: unknown): ScriptedReply {
  const fits = (item: unknown) => typeof item === "string" || isPlainObject(item);
  if (reply instanceof Error || [reply].flat().every(fits)) return reply as ScriptedReply;
  const message = `scriptedModel(): a reply is a text, an object of inputs by tool, a list of these or an Error, but got ${sketch(reply)}.`;
  throw new GraphError("INVALID_OPTION", message);
}

function streamed(part: Part, at: number): StreamPart[] {
  if (part.type === "tool-call") return [part];
  const id = String(at);
  const words = part.text.split(/(?<=\S)(?=\s)/);
  const deltas = words.map((delta) => ({ type: "text-delta", id, delta }) as const);
  return [{ type: "text-start", id }, ...deltas, { type: "text-end", id }];
}

function endingOf(parts: readonly Part[]) {
  const hasCalls = parts.some(({ type }) => type === "tool-call");
  const unified = hasCalls ? ("tool-calls" as const) : ("stop" as const);
  const inputTokens = { total: 0, noCache: 0, cacheRead: 0, cacheWrite: 0 };
  const usage = { inputTokens, outputTokens: { total: 0, text: 0, reasoning: 0 } };
  return { finishReason: { unified, raw: unified }, usage };
}
