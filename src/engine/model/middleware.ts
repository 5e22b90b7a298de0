import type { AsyncSubject, Observable, Subject } from "rxjs";
import type { Plan, PlanNode } from "../../plan/plan.js";
import type { GraphError, GraphErrorCode } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { SharedPlaces } from "../rx/shared-places.js";
import type { Remembering } from "./context.js";
import type { EndStatus } from "./events.js";

/** One attempt of a step, as a middleware sees it. It is safe to spread. */
export interface Attempt<State = Values, Context = unknown> extends Remembering {
  /** The node's name. */
  readonly node: string;
  /** The subgraph nodes around it, outermost first. */
  readonly path: readonly string[];
  readonly runId: string;
  /** The thread of a durable run, if it has one. */
  readonly threadId: string | undefined;
  readonly stepId: string;
  /** Counted from 1. */
  readonly attempt: number;
  /** What the node is given. */
  readonly state: State;
  /** The caller's dependencies. */
  readonly context: Context;
  /** The labels of a durable run. Empty if it has none. */
  readonly metadata: Readonly<Record<string, string>>;
  readonly isSubgraph: boolean;
  /** If it runs the node's `compensate`: the `stepId` of the step that it undoes. */
  readonly compensates: string | undefined;
  /** Aborts if the attempt ends in any way but success. */
  readonly signal: AbortSignal;
  /** Gives `true` when the node begins to wait for an answer, a time or a notice, and `false` when it goes on. */
  readonly suspended$: Observable<boolean>;
}

/**
 * An operator on one attempt's stream of deltas. `next()` is cold: subscribing to it calls the node.
 *
 * @example
 * const logged: Middleware = (attempt, next) =>
 *   next().pipe(tap({ error: (error) => console.error(attempt.node, error) }));
 */
export type Middleware<State = Values, Context = unknown> = (
  attempt: Attempt<State, Context>,
  next: () => Observable<Values>,
) => Observable<Values | null | undefined | void>;

/** A registered symbol, so that a middleware of the CommonJS build works with the ESM one. */
export const CONTROLS = Symbol.for("rxfabric.attempt");

/** How an attempt's middleware follows the waits of its node. */
export interface WaitListener {
  /** The node gives these up while it is suspended, and goes on only when it has them again. */
  readonly places: SharedPlaces;
  readonly suspended$: Subject<boolean>;
  /** Gives a value whenever the node asks or waits, also for what an earlier attempt was given. */
  readonly waited$: Subject<void>;
}

/** Texts by name, which a durable run keeps for its later resumes. */
export interface Notes {
  get(name: string): string | undefined;
  set(name: string, text: string): void;
}

/** A run's time in this process. All attempts of that time have the same one. */
export interface Lifetime {
  readonly plan: Plan;
  /** Epoch milliseconds. Known only if the whole graph has middleware. */
  readonly since: number | undefined;
  readonly notes: Notes | undefined;
  /** Gives one value, after the last attempt has stopped. */
  readonly ended$: AsyncSubject<{ readonly status: EndStatus; readonly error?: GraphError }>;
}

/** What rxfabric's own middleware needs of an attempt beside what is public. */
export interface AttemptControls extends WaitListener {
  readonly node: PlanNode;
  readonly arrival: Snapshot;
  /** With `each`, the number of deltas that have left. */
  readonly emitted: number;
  /** Whether the attempt is being ended only to start over, when one of its waits can end. */
  readonly isParking: boolean;
  /** Whether the run starts no more steps, and leaves them to the next process. */
  readonly isDraining: boolean;
  /** The simulated process that it runs in, if any. */
  readonly process: object | undefined;
  /** Says that the node has yet to be called, so that a drain need not wait for it. Gives the function that ends this. */
  holdBack(): () => void;
  lifetime(): Lifetime;
  newId(): string;
  /** An error of this step's that keeps its code. `message` is given the words that name the node. */
  failure(code: GraphErrorCode, message: (node: string) => string): GraphError;
}

export const controlsOf = (attempt: Attempt<unknown>): AttemptControls =>
  (attempt as Attempt<unknown> & { [CONTROLS]: AttemptControls })[CONTROLS];
