import type { ModelMessage } from "ai";
import type { Values } from "../shared/plain.js";
import { tasksOf } from "../state/call-results.js";
import type { ContentPart, Message } from "../state/message.js";
import { textOf, type Reply, type Result } from "../state/read-message.js";
import { isOwnCall, partsOf, type ReplyPart } from "../state/reply-parts.js";
import { checkList } from "./check-list.js";
import { withoutBlocks } from "./from-anthropic.js";
import { withCallsClosed } from "./history.js";
import { hasProviderCalls, withProviderCallsPaired } from "./provider-calls.js";
import { toolOutputOf } from "./tool-output.js";

/**
 * A state's messages as the AI SDK takes them. Reasoning, signatures and provider options are as
 * they came. A call with no result is given one that says so, and a result with no call is left out.
 *
 * @example
 * const { text } = await generateText({ model, messages: toModelMessages(state.messages) });
 */
export function toModelMessages(messages: readonly Message[]): ModelMessage[] {
  checkList("toModelMessages", messages);
  return convert(messages, new WeakMap());
}

/** What a message, with the results that follow it, was last converted to. */
interface Conversion {
  readonly results: readonly Result[];
  readonly converted: readonly ModelMessage[];
  readonly hasProviderCalls: boolean;
}

const shared = new WeakMap<Message, Conversion>();

/** As `toModelMessages`, for a reader that changes nothing. Each message is converted only once. */
export const toPrompt = (messages: readonly Message[]): ModelMessage[] => convert(messages, shared);

function convert(given: readonly Message[], known: WeakMap<Message, Conversion>): ModelMessage[] {
  const messages = withCallsClosed(withoutBlocks(given));
  const all: ModelMessage[] = [];
  let needsPairing = false;
  for (let at = 0; at < messages.length;) {
    const message = messages[at++]!;
    let conversion = known.get(message);
    if (!conversion?.results.every((result, index) => result === messages[at + index])) {
      const tasks = message.role === "assistant" ? tasksOf(message) : [];
      const results = tasks.map((_, index) => messages[at + index] as Result);
      conversion = conversionOf(message, results);
      // What `prepare` has made may be changed in place before the next call.
      if ([message, ...results].every(Object.isFrozen)) known.set(message, conversion);
    }
    at += conversion.results.length;
    needsPairing ||= conversion.hasProviderCalls;
    for (const converted of conversion.converted) all.push(converted);
  }
  return needsPairing ? withProviderCallsPaired(all) : all;
}

function conversionOf(message: Message, results: readonly Result[]): Conversion {
  const made = message.role === "assistant" ? fromRound(message, results) : [fromPrompt(message)];
  const converted = made as ModelMessage[];
  return { results, converted, hasProviderCalls: converted.some(hasProviderCalls) };
}

function fromPrompt(message: Message): object {
  const { role, content } = message;
  if (role !== "user") return { role: "system", content: textOf(message), ...optionsOf(message) };
  const parts = Array.isArray(content) ? content.map(asUserPart) : textOf(message);
  return { role, content: parts, ...optionsOf(message) };
}

function fromRound(reply: Reply, results: readonly Result[]): object[] {
  const parts = reply.partial ? wordsOf(reply) : partsOf(reply).filter(isSent);
  // Providers refuse an empty reply.
  if (parts.length === 0) return [];
  const unused = [...results];
  const answers: object[] = [];
  const content = parts.map((whole) => {
    const { notes, ...part } = whole;
    if (part.type !== "tool-call") return part;
    const at = unused.findIndex(({ tool_call_id }) => tool_call_id === part.toolCallId);
    if (at < 0) return part;
    const result = unused.splice(at, 1)[0]!;
    const { approved_input: input = part.input } = result;
    const call = { ...part, toolCallId: notes?.sentId ?? part.toolCallId, input };
    answers.push(...(isOwnCall(whole) ? [resultPart(call, result)] : approvalParts(call, result)));
    return call;
  });
  const said = { role: "assistant", content, ...optionsOf(reply) };
  return answers.length > 0 ? [said, { role: "tool", content: answers }] : [said];
}

/** Of a reply that was stopped, only the words go back. Providers refuse half a call, or half a signed thought. */
function wordsOf(reply: Reply): ReplyPart[] {
  const text = textOf(reply);
  return text ? [{ type: "text", text }] : [];
}

function isSent({ type, text, providerOptions, notes }: ReplyPart): boolean {
  if (type === "source" || notes?.unsent) return false;
  return text !== "" || providerOptions !== undefined;
}

const resultPart = ({ toolCallId, toolName }: Values, result: Result) => ({
  type: "tool-result",
  toolCallId,
  toolName,
  output: toolOutputOf(result),
  ...optionsOf(result),
});

/** The answer to a provider's own request for approval. */
function approvalParts(call: Values, result: Result): object[] {
  const { id: approvalId, approved, reason } = Object(result.approval) as Values;
  const why = reason !== undefined && { reason };
  const answer = { type: "tool-approval-response", approvalId, approved, providerExecuted: true };
  if (approved) return [answer];
  // OpenAI takes the refusal from the answer alone, and knows this result by the approval's id.
  const output = { type: "execution-denied", ...why, providerOptions: { openai: { approvalId } } };
  return [
    { ...answer, ...why },
    { ...resultPart(call, result), output },
  ];
}

const optionsOf = ({ provider_options }: Message) =>
  provider_options ? { providerOptions: provider_options } : {};

const mediaTypeIn = (url = ""): string | undefined => /^data:([^;,]+)/.exec(url)?.[1];

/** The parts of a chat completions API become the SDK's. The SDK's own pass as they are. */
function asUserPart(part: ContentPart): object {
  if (part.type === "image_url") {
    const { url, detail } = part.image_url as { url: string; detail?: string };
    const options = detail && { providerOptions: { openai: { imageDetail: detail } } };
    return { type: "file", data: url, mediaType: mediaTypeIn(url) ?? "image/*", ...options };
  }
  if (part.type === "input_audio") {
    const { data, format } = part.input_audio as { data: string; format: string };
    return { type: "file", data, mediaType: `audio/${format === "mp3" ? "mpeg" : format}` };
  }
  if (part.type !== "file" || !part.file) return part;
  const { file_data, file_id, filename } = part.file as Record<string, string | undefined>;
  const mediaType = mediaTypeIn(file_data) ?? "application/pdf";
  return { type: "file", data: file_data ?? file_id, mediaType, ...(filename && { filename }) };
}
