// Which summary stands for which messages. It is kept on the reply that was first made with it.
import type { Message } from "../state/message.js";
import { argumentsOf, callsOf, textOf } from "../state/read-message.js";
import { hashOf } from "./text.js";

export interface Summary {
  readonly text: string;
  /** The `msg_id` of the last message that it covers. */
  readonly last: string;
  /** Of all that it covers. It no longer fits once one of those is removed or edited. */
  readonly digest: number;
  /** The agent whose `prepare` chose what went into it. No other may be shown it. */
  readonly reader?: string | undefined;
}

/** A summary in force, which stands for the messages before the place `end`. */
export interface AppliedSummary {
  readonly summary: Summary;
  readonly end: number;
}

/** These are never summarised. */
export const isInstruction = ({ role }: Message) => role === "system" || role === "developer";

const hashes = new WeakMap<Message, string>();

function digestWith(digest: number, message: Message): number {
  if (isInstruction(message)) return digest;
  let hash = hashes.get(message);
  if (hash === undefined) {
    const texts = [message.msg_id, textOf(message), ...callsOf(message).map(argumentsOf)];
    hash = ` ${texts.reduce((seed, text) => hashOf(text, seed), 0)}`;
    hashes.set(message, hash);
  }
  return hashOf(hash, digest);
}

export function newSummary(
  messages: readonly Message[],
  end: number,
  text: string,
  reader: string | undefined,
): AppliedSummary {
  const covered = messages.filter((message, at) => at < end && !isInstruction(message));
  const about = { last: covered.at(-1)!.msg_id, digest: covered.reduce(digestWith, 0) };
  return { summary: { text, ...about, ...(reader !== undefined && { reader }) }, end };
}

/** Of the summaries that still fit the messages, the one that covers most. */
export function summaryInForce(
  messages: readonly Message[],
  reader?: string,
): AppliedSummary | undefined {
  const byLast = new Map<string, Summary>();
  for (const message of messages) {
    const summary = (message.role === "assistant" && message.compaction) as Summary | undefined;
    if (summary && summary.reader === reader) byLast.set(summary.last, summary);
  }
  if (byLast.size === 0) return undefined;
  let applied: AppliedSummary | undefined;
  let digest = 0;
  for (const [at, message] of messages.entries()) {
    digest = digestWith(digest, message);
    const summary = byLast.get(message.msg_id);
    if (summary?.digest === digest) applied = { summary, end: at + 1 };
  }
  return applied;
}

/** What the model is shown in place of the messages that are covered. */
export function withSummary(
  messages: readonly Message[],
  applied?: AppliedSummary,
): readonly Message[] {
  if (!applied) return messages;
  const { summary, end } = applied;
  const content = `This is a summary of the conversation so far. Go on from where it ends.\n\n${summary.text}`;
  const msg_id = `summary:${summary.last}`;
  return [
    ...messages.filter((message, at) => at < end && isInstruction(message)),
    { role: "user", content, msg_id, node_name: "model" },
    ...messages.filter((_, at) => at >= end),
  ];
}

/** Also in the blocks of Anthropic's API, where results are a user's message. */
export const isResult = ({ role, content }: Message): boolean =>
  role === "tool" || (Array.isArray(content) && content.some(({ type }) => type === "tool_result"));

/**
 * Where the last `keep` tokens begin, never between a call and its result. The last message or round
 * of calls is kept whatever its size.
 */
export function tailAt(
  messages: readonly Message[],
  keep: number,
  sizeOf: (message: Message) => number,
): number {
  let tail: number | undefined;
  let size = 0;
  for (let at = messages.length - 1; at >= 0; at--) {
    const message = messages[at]!;
    if (isInstruction(message)) continue;
    size += sizeOf(message);
    if (size > keep && tail !== undefined) break;
    if (!isResult(message)) tail = at;
  }
  return tail ?? 0;
}
