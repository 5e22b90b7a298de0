import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";

// Aliases, not interfaces: the compiler can spell these out in a user's declarations.
type OfRun = {
  readonly runId: string;
  /** Milliseconds on the RxJS clock: the epoch's, or frames under `TestScheduler`. */
  readonly time: number;
  /** The subgraph nodes that enclose the event, outermost first. */
  readonly path: readonly string[];
};

type OfStep = OfRun & {
  readonly node: string;
  readonly stepId: string;
  readonly attempt: number;
  /** Within a graph that `ctx.call` runs: the key of the innermost call. */
  readonly call?: string;
  /** And that call's `id` among the `calls` of a progress. */
  readonly callId?: string;
  /** If the step runs its node's `compensate`: the `stepId` of the step that it undoes. */
  readonly compensates?: string;
};

/** How a run ended. The event spells it out, since a user's declarations cannot name this. */
export type EndStatus = Extract<GraphEvent, { type: "run-end" }>["status"];

/**
 * Something that happened in a run: a union on `type`.
 *
 * A step gives one `node-start`; then `chunk`, `delta` and `interrupt` events; a `node-retry` for
 * each failed attempt that another follows, and a `node-error` if the last one fails; a `node-end`
 * unless it failed for good; and one `route` if its node has a router. A router on `START` gives a
 * `route` alone, as it does for each delta of a node with `each`. A `rollback` says that the run, or
 * the pass at its `path`, has stopped, and that its compensations follow. Under a `path`, `state` and `delta`
 * hold the fields of the subgraph or called graph. A `steer` tells of an input that has joined the
 * run; on a thread, `id` is what its `send` gave.
 */
export type GraphEvent<State = Values, Delta = Values, Chunk = unknown> =
  | (OfRun & { readonly type: "run-start"; readonly state: State })
  | (OfRun & { readonly type: "steer"; readonly delta: Delta; readonly id?: string })
  | (OfStep & { readonly type: "node-start"; readonly state: State })
  | (OfStep & { readonly type: "chunk"; readonly chunk: Chunk })
  | (OfStep & { readonly type: "delta"; readonly delta: Delta })
  | (OfStep & { readonly type: "node-retry"; readonly error: unknown; readonly delay: number })
  | (OfStep & { readonly type: "node-error"; readonly error: unknown })
  | (OfStep & { readonly type: "node-end"; readonly state: State })
  | (OfStep & { readonly type: "route"; readonly targets: readonly string[] })
  | (OfStep & {
      readonly type: "interrupt";
      readonly id: string;
      readonly value: unknown;
      readonly key?: string;
    })
  | (OfRun & {
      readonly type: "rollback";
      readonly error: GraphError;
      /** The `stepId` of the step whose subgraph or called graph it is. Absent for the run itself. */
      readonly within?: string;
    })
  | (OfRun & {
      readonly type: "run-end";
      readonly status: "done" | "failed" | "cancelled" | "paused";
      readonly state: State;
      readonly error?: GraphError;
    });

type Without<Event, Keys extends PropertyKey> = Event extends unknown ? Omit<Event, Keys> : never;

/** What a step says of itself; the rest of its event is filled in. */
export type StepNews = Without<Extract<GraphEvent, OfStep>, keyof OfStep>;

/** Lets `JSON.stringify` keep the message of an event's error, which it would leave out. */
export const withJsonError = <Event extends object>(event: Event): Event =>
  "error" in event ? Object.defineProperty(event, "toJSON", { value: eventAsJson }) : event;

function eventAsJson(this: { readonly error: unknown }): object {
  const { name, message, toJSON } = Object(this.error) as Values;
  if (toJSON || typeof message !== "string") return { ...this };
  return { ...this, error: { name, message, ...(this.error as object) } };
}
