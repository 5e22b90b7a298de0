import { shownName } from "../../shared/shown-name.js";
import type { DurableRuns } from "rxfabric/durable";
import { Subscription } from "rxjs";
import type { Values } from "../../shared/plain.js";
import type { StepRow } from "../protocol/step.js";
import type { AnyState } from "./load-module.js";

/** What a running run has not committed yet: its steps in flight, and the state with their writes. */
export class LiveRun {
  readonly started = new Map<string, StepRow>();
  state: Values | undefined;
  readonly subscription = new Subscription();

  constructor(runs: DurableRuns<AnyState>, runId: string) {
    // A run that does not fit the graph cannot be watched, and shows its commits all the same.
    const stop = () => this.subscription.unsubscribe();
    this.subscription.add(
      runs.watch$(runId).subscribe({
        next: (event) => {
          if (event.type !== "node-start") return;
          const { stepId: id, path, time: start } = event;
          this.started.set(id, {
            id,
            names: [...path, shownName(event)],
            status: "running",
            start,
          });
        },
        error: () => {},
        complete: stop,
      }),
    );
    this.subscription.add(
      runs
        .progress$(runId)
        .subscribe({ next: ({ state }) => (this.state = state), error: () => {} }),
    );
  }
}
