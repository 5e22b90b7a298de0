import type { RemoteProgress } from "../client/wire/protocol.js";
import type { PendingInput, RunProgress } from "../durable/index.js";
import type { Values } from "../shared/plain.js";
import type { FieldKind } from "../state/field.js";
import type { Message } from "../state/message.js";

const isForClients = ({ role }: Message): boolean => role !== "system" && role !== "developer";

/**
 * Gives what a client sees of a progress. `mask` gives what it may read of a message, and `inputOf`
 * of an input that waits.
 */
export function exposing(
  exposed: ReadonlyMap<string, FieldKind>,
  mask: (message: Message) => Message,
  inputOf: (pending: PendingInput) => PendingInput,
): (progress: RunProgress) => RemoteProgress {
  function stateOf({ state, status }: RunProgress): Values {
    // While its run goes on, a pending result is the agent's own note, and a page would take it for the tool's.
    const isLive = status === "running" || status === "paused";
    const isShown = (message: Message) => isForClients(message) && !(isLive && message.pending);
    const shown: Record<string, unknown> = {};
    for (const [name, kind] of exposed) {
      const value = state[name];
      if (value === undefined) continue;
      shown[name] =
        kind === "messages" ? [...(value as Message[])].filter(isShown).map(mask) : value;
    }
    return shown;
  }

  // Names each part, so that nothing that a progress gains later is sent unseen.
  return (progress) => {
    const { runId, status, running, interrupts, waits, error } = progress;
    return {
      ...(runId !== undefined && { runId }),
      status,
      state: stateOf(progress),
      running,
      interrupts,
      waits,
      pending: progress.pending.map(inputOf),
      ...(error && { error: { code: error.code } }),
    };
  };
}
