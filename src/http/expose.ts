import type { CallProgress } from "../api/progress.js";
import type { RemoteProgress } from "../client/wire/protocol.js";
import type { PendingInput, RunProgress } from "../durable/index.js";
import type { Values } from "../shared/plain.js";
import type { FieldKind } from "../state/field.js";
import type { Message } from "../state/message.js";
import { looksLikeMessages } from "../state/read-message.js";

const isForClients = ({ role }: Message): boolean => role !== "system" && role !== "developer";

/** In `expose`, it comes before the name of a field of the called graphs. */
export const OF_CALLS = "calls.";

export const isOfCalls = (name: unknown): boolean =>
  typeof name === "string" && name.startsWith(OF_CALLS);

/**
 * Gives what a client sees of a progress. `ofCalls` names the fields of called graphs, which are
 * their own whatever they are called, and may hold any prompt or hidden value. `mask` gives what a
 * client may read of a message, and `inputOf` of an input that waits.
 */
export function exposing(
  exposed: ReadonlyMap<string, FieldKind>,
  ofCalls: readonly string[],
  mask: (message: Message) => Message,
  inputOf: (pending: PendingInput) => PendingInput,
): (progress: RunProgress) => RemoteProgress {
  function stateOf(state: Values, { status }: RunProgress, isCalled = false): Values {
    // While its run goes on, a pending result is the agent's own note, and a page would take it for the tool's.
    const isLive = status === "running" || status === "paused";
    const isShown = (message: Message) => isForClients(message) && !(isLive && message.pending);
    const shown: Record<string, unknown> = {};
    for (const name of isCalled ? ofCalls : exposed.keys()) {
      const value = state[name];
      if (value === undefined || !Object.hasOwn(state, name)) continue;
      // The kinds of a called graph's fields are not known here.
      const areMessages = isCalled ? looksLikeMessages(value) : exposed.get(name) === "messages";
      if (areMessages) shown[name] = [...(value as Message[])].filter(isShown).map(mask);
      // Under this name, a list of another kind has none of the guards, and may hold a system prompt.
      else if (!isCalled || name !== "messages") shown[name] = value;
    }
    return shown;
  }

  /** A token changes one call, and the others must not be looked through again. */
  const shownCalls = new WeakMap<CallProgress, CallProgress>();
  function callOf(call: CallProgress, progress: RunProgress): CallProgress {
    const { id, node, toolCallId, running, state } = call;
    if (!shownCalls.has(call)) {
      const origin = { id, node, ...(toolCallId !== undefined && { toolCallId }) };
      shownCalls.set(call, { ...origin, running, state: stateOf(state, progress, true) });
    }
    return shownCalls.get(call)!;
  }

  // Names each part, so that nothing that a progress gains later is sent unseen.
  return (progress) => {
    const { runId, status, running, interrupts, waits, error } = progress;
    return {
      ...(runId !== undefined && { runId }),
      status,
      state: stateOf(progress.state, progress),
      running,
      calls: progress.calls.map((call) => callOf(call, progress)),
      interrupts,
      waits,
      pending: progress.pending.map(inputOf),
      ...(error && { error: { code: error.code } }),
    };
  };
}
