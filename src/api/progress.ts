import { Observable, defer, ignoreElements, tap, onErrorResumeNextWith } from "rxjs";
import type { GraphEvent } from "../engine/index.js";
import type { Plan } from "../plan/plan.js";
import type { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import type { Start } from "./views.js";

/** A run as a user interface shows it. */
export interface Progress<State = Values> {
  /** Live state; the final state when done, and everything written so far when failed. */
  readonly state: State;
  /** The graph's own nodes that have a step in flight, each once. */
  readonly running: readonly string[];
  readonly status: "running" | "done" | "failed";
  readonly error: GraphError | undefined;
}

export const progress$ = (start: Start, plan: Plan): Observable<Progress> =>
  new Observable((subscriber) => {
    const steps = new Map<string, number>();
    let now: Progress = {
      state: plan.shape.start,
      running: [],
      status: "running",
      error: undefined,
    };
    const show = (change: Partial<Progress>) => subscriber.next((now = { ...now, ...change }));

    const listener = (event: GraphEvent) => {
      if (event.path.length > 0 || (event.type !== "node-start" && event.type !== "node-end"))
        return;
      const nodesBefore = steps.size;
      const count = (steps.get(event.node) ?? 0) + (event.type === "node-start" ? 1 : -1);
      if (count > 0) steps.set(event.node, count);
      else steps.delete(event.node);
      if (steps.size !== nodesBefore) show({ running: [...steps.keys()] });
    };

    defer(() => start({ listener, onState: (state) => show({ state }) }))
      .pipe(
        tap({
          next: (state) => show({ state, running: [], status: "done" }),
          error: (error: GraphError) =>
            show({ state: error.state ?? now.state, running: [], status: "failed", error }),
        }),
        ignoreElements(),
        onErrorResumeNextWith(),
      )
      .subscribe(subscriber);
  });
