import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { Message } from "../../state/message.js";
import { seal } from "../../state/seal.js";
import { stoppedResults, type StoppedWork } from "../../state/stopped-work.js";
import type { CalledGraph } from "../journal/called-graphs.js";
import type { StoredRun } from "../journal/run-repository.js";
import type { Host } from "../read/host.js";
import { committedState } from "../read/look-back.js";
import { openedState } from "../read/opened-state.js";
import { hostFor } from "../read/versions.js";

/** The ids of the messages that steps have added text to, and not committed. */
export type Streaming = ReadonlyMap<string, ReadonlySet<string>>;

/**
 * What a stopped run leaves on its thread: its input, what it has committed, and the text that was
 * in flight, which `live` holds. A tool that was running a graph gets a result that says how far that
 * had come. Nothing if the graph refuses its input or its journal.
 */
export async function keptState(
  host: Host,
  run: StoredRun,
  base: Values,
  streaming: Streaming = new Map(),
  live: Values = {},
): Promise<Values | undefined> {
  const { plan } = await hostFor(host, run);
  let state: Record<string, unknown>;
  try {
    const { hasBegun, header } = run.index;
    state = {
      ...(hasBegun ? await committedState(host, run) : openedState(plan, base, header.input)),
    };
  } catch (error) {
    if ((error as GraphError).code === "STORE_FAILED") throw error;
    return undefined;
  }
  const streamed = new Set([...streaming.values()].flatMap((ids) => [...ids]));
  const work = workOf(run.index.calls.all);
  for (const { name, rules } of plan.shape.slots) {
    if (rules.kind !== "messages") continue;
    const inFlight = ((live[name] ?? []) as Message[]).filter(({ msg_id }) => streamed.has(msg_id));
    if (inFlight.length > 0) state[name] = rules.restore(state[name], inFlight);
    const results = work.length > 0 ? stoppedResults(state[name] as Message[], work) : [];
    if (results.length > 0) state[name] = rules.restore(state[name], seal(results));
  }
  return Object.freeze(state);
}

/** The outermost of these calls, each with those within it. */
function workOf(calls: readonly CalledGraph[]): StoppedWork[] {
  const within = new Map<string | undefined, StoppedWork[]>([[undefined, []]]);
  for (const { id, outer, opening, committed, finished, written } of calls) {
    const { toolCallId, isTold } = opening.called ?? {};
    const inner: StoppedWork[] = [];
    const told = isTold ? [...written] : [];
    within.set(id, inner);
    within.get(outer)?.push({ toolCallId, state: committed.state, finished, told, inner });
  }
  return within.get(undefined)!;
}
