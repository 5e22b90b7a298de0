import { concatMap, defer, finalize, type Observable } from "rxjs";
import type { GraphEvent } from "../../engine/index.js";
import { START } from "../../plan/names.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { EndEntry, Entry } from "../format/entries.js";
import { CalledGraphs } from "../journal/called-graphs.js";
import { errorOf } from "../journal/run-repository.js";
import { readOnlyRun, type ReplayEngine } from "../replay/replay-engine.js";
import type { Replayed } from "../replay/replay.js";
import { finalState } from "../replay/stored-values.js";
import type { StoredEvent } from "./event-projector.js";
import { follow$, type Reading } from "./follow.js";
import type { Host } from "./host.js";
import { hostFinder } from "./versions.js";

/** A run's stored events from a position of its journal on, with the states that a replay beside them gives. */
export const pastAndLive$ = (newest: Host, runId: string, from = 0): Observable<GraphEvent> =>
  defer(() => {
    const { repository, pollInterval } = newest;
    const findHost = hostFinder(newest);
    let host = newest;
    const calls = new CalledGraphs();
    let engine: ReplayEngine | undefined;
    const prepare = async (reading: Reading) => {
      host = await findHost(reading);
    };
    return follow$(repository, runId, pollInterval, prepare).pipe(
      concatMap(({ entry, position, events, base, index }) => {
        if ("node" in entry) engine ??= readOnlyRun(host.plan, base, index);
        const replayed = engine?.apply(entry);
        calls.add(entry);
        return position < from ? [] : withStates(host, entry, events, replayed, { engine, calls });
      }),
      finalize(() => engine?.subscription.unsubscribe()),
    );
  });

/** An entry's events with their states, from a replay that has just been given the entry. */
export const withStates = (
  host: Host,
  entry: Entry,
  events: readonly StoredEvent[],
  replayed: Replayed | undefined,
  { engine, calls }: { engine: ReplayEngine | undefined; calls: CalledGraphs },
): GraphEvent[] =>
  events.map((event) =>
    event.type === "run-end"
      ? withEndState(host, event, entry as EndEntry, engine)
      : (withCalledState(event, entry, calls) ?? withState(event, replayed, engine)),
  );

function withCalledState(
  event: StoredEvent,
  entry: Entry,
  calls: CalledGraphs,
): GraphEvent | undefined {
  if ((event.type !== "node-start" && event.type !== "node-end") || !event.callId) return undefined;
  const call = calls.get(event.callId);
  return withStateOf(event.type === "node-end" ? call?.committed : call?.before(entry), event);
}

function withState(
  event: StoredEvent,
  replayed: Replayed | undefined,
  engine: ReplayEngine | undefined,
): GraphEvent {
  if (event.type === "run-start") {
    return { ...event, state: replayed?.snapshot?.state ?? engine!.run.mergedState() };
  }
  if (event.type !== "node-start" && event.type !== "node-end") return event;
  if (event.type === "node-end") return withStateOf(replayed!.snapshot, event);
  // A subgraph's `node-start` comes with the entry of its START, and a failed step's with the run's end.
  const step = replayed?.step ?? engine?.replay.stepOf(event.stepId);
  return withStateOf((step?.node.name === START ? step.parent : step)?.arrival, event);
}

/** A state is made when it is first read, since each may hold a long list of its own. */
const withStateOf = <Event>(snapshot: Pick<Snapshot, "state"> | undefined, event: Event) => ({
  ...event,
  get state() {
    return snapshot?.state ?? {};
  },
});

/** An end that came from outside, as a cancel does, knows nothing of the steps before it. */
function withEndState(
  { plan }: Host,
  event: Extract<StoredEvent, { type: "run-end" }>,
  end: EndEntry,
  engine: ReplayEngine | undefined,
): GraphEvent {
  const isUnknown = end.error && !end.patch && !end.kept;
  const state =
    isUnknown && engine ? engine.run.mergedState() : finalState(plan.shape, event.state);
  return { ...event, state, ...(end.error && { error: errorOf(end, event.runId, state) }) };
}
