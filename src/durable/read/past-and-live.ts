import { concatMap, defer, finalize, type Observable } from "rxjs";
import type { GraphEvent } from "../../engine/model/events.js";
import type { Step } from "../../engine/step/step.js";
import { written } from "../../engine/run/merged-state.js";
import { START } from "../../plan/names.js";
import { errorOf } from "../journal/run-repository.js";
import type { EndEntry } from "../format/entries.js";
import { follow$ } from "./follow.js";
import { finalState } from "./look-back.js";
import { readOnlyRun, type ReplayRun } from "../replay/replay-run.js";
import type { Host } from "../session/session.js";
import type { StoredEvent } from "./event-projector.js";

/** A run's stored events, with the states that a replay beside them gives. */
export const pastAndLive$ = (host: Host, runId: string): Observable<GraphEvent> =>
  defer(() => {
    const { plan, repository, pollInterval } = host;
    let engine: ReplayRun | undefined;
    return follow$(repository, runId, pollInterval).pipe(
      concatMap(({ entry, events, base }) => {
        if ("node" in entry) engine ??= readOnlyRun(plan, runId, base);
        const step = engine?.apply(entry);
        return events.map((event) =>
          event.type === "run-end"
            ? withEndState(host, event, entry as EndEntry, engine)
            : withState(event, step, engine),
        );
      }),
      finalize(() => engine?.subscription.unsubscribe()),
    );
  });

function withState(
  event: StoredEvent,
  step: Step | undefined,
  engine: ReplayRun | undefined,
): GraphEvent {
  if (event.type === "run-start")
    return { ...event, state: step?.snapshot.state ?? written(engine!.run.root) };
  if (event.type === "node-end") return { ...event, state: step!.snapshot.state };
  if (event.type !== "node-start") return event;
  // A subgraph's step is told of when its START is; a step that failed, only at the run's end.
  const started =
    step?.node.name === START ? step.scope.parent : (step ?? engine?.replay.stepOf(event.stepId));
  return { ...event, state: started?.arrival.state ?? {} };
}

/** An end that came from outside, as a cancel does, knows nothing of the steps before it. */
function withEndState(
  host: Host,
  event: Extract<StoredEvent, { type: "run-end" }>,
  end: EndEntry,
  engine: ReplayRun | undefined,
): GraphEvent {
  const state =
    end.error && !end.patch && engine ? written(engine.run.root) : finalState(host, event.state);
  return { ...event, state, ...(end.error && { error: errorOf(end, event.runId, state) }) };
}
