// What a list of chat messages says about the turn, and what a model is shown of it.
import { finalResult, resultKeys, roundsOf, standIn, tasksOf } from "../state/call-results.js";
import { removeMessages } from "../state/directives.js";
import type { Message } from "../state/message.js";
import { callsOf, type Reply, type Result } from "../state/read-message.js";
import { outlineIn } from "../state/reply-parts.js";

export const lastReplyAt = (messages: readonly Message[]): number =>
  messages.findLastIndex(({ role }) => role === "assistant");

export const lastUserAt = (messages: readonly { readonly role: string }[]): number =>
  messages.findLastIndex(({ role }) => role === "user");

/** The replies since a user last spoke. */
export function repliesOfTurn(messages: readonly Message[]): Reply[] {
  const replies: Reply[] = [];
  for (let at = lastUserAt(messages) + 1; at < messages.length; at++) {
    const message = messages[at]!;
    if (message.role === "assistant") replies.push(message);
  }
  return replies;
}

/** How many replies in a row have called tools, since a user spoke or a model gave its answer. */
export function roundsOfCalls(messages: readonly Message[]): number {
  const replies = repliesOfTurn(messages);
  return replies.length - 1 - replies.findLastIndex((reply) => callsOf(reply).length === 0);
}

/** Whether the provider has paused in a call of its own, and goes on when it is asked again. */
export function awaitsProvider(replies: readonly Reply[]): boolean {
  const open = new Set<unknown>();
  for (const { type, toolCallId, notes } of replies.flatMap(outlineIn)) {
    if (notes?.deferred) open.add(toolCallId);
    else if (type === "tool-result") open.delete(toolCallId);
  }
  return open.size > 0;
}

const knownClosed = new WeakSet<readonly Message[]>();

/**
 * The messages as providers demand them: after each reply, one result for each of its calls, in
 * their order. A result whose call is missing is left out.
 */
export function withCallsClosed(messages: readonly Message[]): readonly Message[] {
  if (knownClosed.has(messages)) return messages;
  if (areCallsClosed(messages)) {
    if (Object.isFrozen(messages)) knownClosed.add(messages);
    return messages;
  }
  const rounds = roundsOf(messages);
  const closed: Message[] = [];
  for (const message of messages) {
    if (message.role === "tool") continue;
    closed.push(message);
    const round = rounds.get(message);
    round?.tasks.forEach((_, index) => closed.push(finalResult(round, index)));
  }
  return closed;
}

/** As a rule they are, and this is much quicker than closing them. */
function areCallsClosed(messages: readonly Message[]): boolean {
  for (let at = 0; at < messages.length; at++) {
    const message = messages[at]!;
    if (message.role === "tool") return false;
    if (message.role !== "assistant") continue;
    for (const { id } of tasksOf(message)) {
      const result = messages[++at];
      if (result?.role !== "tool" || result.tool_call_id !== id || result.pending) return false;
    }
  }
  return true;
}

/** The write that closes open calls and puts results in call order, if any is needed. */
export function repairOf(messages: readonly Message[], closed: readonly Message[]) {
  if (closed === messages) return undefined;
  const kept = new Set(closed);
  // A result with no call is only hidden from the model.
  const known = messages.filter((message) => kept.has(message));
  const from = closed.findIndex((message, at) => message !== known[at]);
  if (from < 0) return undefined;
  const moved = closed.slice(from);
  return [removeMessages(moved.map(({ msg_id }) => msg_id)), ...moved];
}

/**
 * What `prepare` chose of the `closed` messages, repaired where it cuts through a round of calls.
 * A model that is not shown its last results, or is told that they never came, calls the tools again.
 */
export function withRoundsWhole(chosen: readonly Message[], closed: readonly Message[]): Message[] {
  const seen = withLastRound(chosen, closed);
  const ids = new Set(closed.map(({ msg_id }) => msg_id));
  const leftOut = standIn("left-out", "This call has ended. Its result is left out here.");
  const rounds = roundsOf(seen);
  return seen.flatMap((message) => {
    const round = ids.has(message.msg_id) && rounds.get(message);
    if (!round) return message;
    const missing = round.tasks.flatMap((task, at) =>
      round.results[at]
        ? []
        : { ...resultKeys(round.reply, task, at), ...leftOut, node_name: null },
    );
    return [message, ...missing];
  });
}

function withLastRound(chosen: readonly Message[], closed: readonly Message[]): readonly Message[] {
  const replyAt = lastReplyAt(closed);
  const results = closed.slice(replyAt + 1).filter((message) => message.role === "tool");
  const isLike = (result: Result, message: Message) => message.tool_call_id === result.tool_call_id;
  const after = lastReplyAt(chosen) + 1;
  const first = chosen.findIndex(
    (message, at) => at >= after && results.some((result) => isLike(result, message)),
  );
  const hasReply = callsOf(chosen[after - 1]).some(({ id }) => id === chosen[first]?.tool_call_id);
  if (first < 0 || hasReply) return chosen;

  const before = chosen.slice(0, first);
  const rest = chosen.slice(first);
  const cutOff = results.filter((result) => !rest.some((message) => isLike(result, message)));
  // Some providers refuse a call that no user's message comes before.
  const question =
    lastUserAt(before) < 0 ? closed[lastUserAt(closed.slice(0, replyAt))] : undefined;
  return [...before, ...(question ? [question] : []), closed[replyAt]!, ...cutOff, ...rest];
}
