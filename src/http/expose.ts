import type { CallProgress } from "../api/progress.js";
import type { RemoteProgress } from "../client/wire/protocol.js";
import type { PendingInput, RunProgress } from "../durable/index.js";
import type { Values } from "../shared/plain.js";
import type { FieldKind } from "../state/field.js";
import type { Message } from "../state/message.js";
import { looksLikeMessages } from "../state/read-message.js";

const isForClients = ({ role }: Message): boolean => role !== "system" && role !== "developer";

/**
 * Gives what a client sees of a progress. `mask` gives what it may read of a message, and `inputOf`
 * of an input that waits.
 */
export function exposing(
  exposed: ReadonlyMap<string, FieldKind>,
  mask: (message: Message) => Message,
  inputOf: (pending: PendingInput) => PendingInput,
  showsCalls: boolean,
): (progress: RunProgress) => RemoteProgress {
  function stateOf(state: Values, { status }: RunProgress, isCalled = false): Values {
    // While its run goes on, a pending result is the agent's own note, and a page would take it for the tool's.
    const isLive = status === "running" || status === "paused";
    const isShown = (message: Message) => isForClients(message) && !(isLive && message.pending);
    const shown: Record<string, unknown> = {};
    for (const [name, kind] of exposed) {
      const value = state[name];
      if (value === undefined) continue;
      // A called graph may have a field of this name that is of another kind.
      const areMessages = isCalled ? looksLikeMessages(value) : kind === "messages";
      if (areMessages) shown[name] = [...(value as Message[])].filter(isShown).map(mask);
      else if (kind !== "messages") shown[name] = value;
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
      calls: showsCalls ? progress.calls.map((call) => callOf(call, progress)) : [],
      interrupts,
      waits,
      pending: progress.pending.map(inputOf),
      ...(error && { error: { code: error.code } }),
    };
  };
}
