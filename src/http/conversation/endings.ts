import {
  NOT_STARTED,
  STOPPED,
  finalResult,
  isSettled,
  resultKeys,
  roundsOf,
  standIn,
  tasksOf,
} from "../../state/call-results.js";
import type { Message } from "../../state/message.js";
import type { Reply, Result } from "../../state/read-message.js";
import { outlineIn } from "../../state/reply-parts.js";
import { opensTurn } from "./messages.js";

/**
 * The messages with a result for each call that will never get one, which says what became of it.
 * `isStopped` says that the last turn was cancelled or has failed. An agent closes earlier turns itself.
 */
export function withEndings(messages: readonly Message[], isStopped: boolean): Message[] {
  const liveFrom = isStopped ? messages.length : messages.findLastIndex(opensTurn);
  const rounds = isStopped ? roundsOf(messages) : undefined;
  const all: Message[] = [];
  let endings: Result[] = [];
  for (const [at, message] of messages.entries()) {
    if (message.role === "tool") {
      if (!message.pending) all.push(message);
      continue;
    }
    all.push(...endings, message);
    const round = rounds?.get(message);
    endings = (round?.tasks ?? []).flatMap((_, index) =>
      isSettled(round!.results[index]) ? [] : finalResult(round!, index),
    );
    const mayHaveOpenCalls = message.partial ? at < liveFrom : Boolean(message.model_parts);
    if (mayHaveOpenCalls) endings.push(...endingsOf(message as Reply));
  }
  return all.concat(endings);
}

const known = new WeakMap<Reply, Result[]>();

const UNFINISHED = "The reply ended before this call was whole. It did not run.";

/** For the calls that a reply was still writing when it was stopped or ended. */
function endingsOf(reply: Reply): Result[] {
  const parts = outlineIn(reply);
  const why = reply.partial ? NOT_STARTED : UNFINISHED;
  const hasResult = (id: unknown) =>
    parts.some(({ type, toolCallId }) => type === "tool-result" && toolCallId === id);
  const endings =
    known.get(reply) ??
    parts
      .filter(({ type, toolCallId }) => type === "tool-input" && !hasResult(toolCallId))
      .map(({ toolCallId, toolName, providerExecuted }, index) => ({
        ...resultKeys(reply, { id: toolCallId!, name: toolName! }, tasksOf(reply).length + index),
        ...(providerExecuted ? standIn("unknown", STOPPED) : standIn("not-started", why)),
        node_name: null,
      }));
  known.set(reply, endings);
  return endings;
}
