import type { RemoteProgress } from "../client/wire/protocol.js";
import type { RunProgress } from "../durable/index.js";
import type { Values } from "../shared/plain.js";
import type { FieldKind } from "../state/field.js";
import type { Message } from "../state/message.js";

const isForClients = ({ role }: Message): boolean => role !== "system" && role !== "developer";

/** The fields of a state that a client sees. */
function exposedState(state: Values, exposed: ReadonlyMap<string, FieldKind>): Values {
  const shown: Record<string, unknown> = {};
  for (const [name, kind] of exposed) {
    const value = state[name];
    if (value === undefined) continue;
    shown[name] = kind === "messages" ? [...(value as Message[])].filter(isForClients) : value;
  }
  return shown;
}

/** Names each part, so that nothing that a progress gains later is sent unseen. */
export function exposedProgress(
  { runId, status, state, running, interrupts, waits, error }: RunProgress,
  exposed: ReadonlyMap<string, FieldKind>,
): RemoteProgress {
  return {
    ...(runId !== undefined && { runId }),
    status,
    state: exposedState(state, exposed),
    running,
    interrupts,
    waits,
    ...(error && { error: { code: error.code } }),
  };
}
