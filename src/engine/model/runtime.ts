import type { Observable } from "rxjs";
import type { Plan } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { Author } from "../../state/field.js";
import type { Write } from "../../state/write.js";
import type { Deadline } from "../rx/deadline.js";
import type { Trampoline } from "../rx/trampoline.js";
import type { Activity } from "./activity.js";
import type { StepNews } from "./events.js";
import type { Inbox } from "./inbox.js";
import type { LiveState } from "./live-state.js";
import type { Lifetime } from "./middleware.js";
import type {
  CallNews,
  Interceptor,
  Memories,
  Parking,
  Requests,
  Steering,
  StepView,
  WaitHandler,
} from "./port.js";
import type { Steers } from "./steers.js";
import type { StepKey } from "./step-key.js";
import type { Survivors } from "./survivors.js";

/** A graph that a step runs by `ctx.call`. `deadline` is that of the step's attempt. */
export interface CallRequest {
  readonly id: string;
  readonly plan: Plan;
  readonly input: unknown;
  readonly deadline: Deadline | undefined;
}

/** What any step needs of its run's ledger. `ledgerOf` gives the whole. */
export interface StepLedger {
  keyFor(key: StepKey): StepKey;
  noteStatus(step: StepView): void;
  noteEffect(step: StepView): Promise<void> | undefined;
  watchEffect(step: StepView, ended: Promise<unknown>, effect: { isDisowned: boolean }): void;
  isLetFinish(step: StepView): boolean;
  isReplaying(pass: Pick<StepView, "calls">): boolean;
}

/** What a run offers its steps. */
export interface Runtime {
  readonly runId: string;
  readonly threadId: string | undefined;
  readonly metadata: Readonly<Record<string, string>>;
  /** The caller's dependencies. */
  readonly context: unknown;
  /** Whether code has asked for a `context` that the run was not given. */
  readonly hasMissedContext: boolean;
  /** The author of the input, of filters and of merge strategies. */
  readonly author: Author;
  readonly trampoline: Trampoline;
  /** Whether the run is held back, at once and at each change. Absent if it never is. */
  readonly held$: Observable<boolean> | undefined;
  readonly interceptors: readonly Interceptor[];
  /** Whether anybody will read a step's deltas once it has ended. */
  readonly keepsDeltas: boolean;
  readonly waitHandler: WaitHandler;
  /** Present if the engine lets go of a step that is blocked: the handler's choice. */
  readonly parking: Parking | undefined;
  /** Only in a run with `parking`. */
  readonly survivors: Survivors;
  readonly inbox: Inbox;
  readonly requests: Requests | undefined;
  readonly memories: Memories;
  /** Where inputs wait to join the run, if any can. */
  readonly steering: Steering | undefined;
  /** Absent if no input has joined the run, and none can. */
  readonly steers: Steers | undefined;
  /** Ends the id of each question. */
  readonly questionSuffix: string;
  /** Absent when nobody asks whether the run is idle. */
  readonly activity: Activity | undefined;
  /** Absent when nobody watches the state. */
  readonly liveState: LiveState | undefined;
  /** Absent when nobody watches the graphs that steps call. */
  readonly onCall: ((news: CallNews) => void) | undefined;
  /** Absent when nobody listens, so that `run.report?.(...)` does not even build the event. */
  readonly report: ((step: StepView, news: StepNews) => void) | undefined;
  /** The call under a timeout that last had the thread, and when it let go. */
  readonly lastTimed: { call: object | undefined; at: number };
  /** Whether it is stopped only to go on later. */
  readonly isPausing: boolean;
  /** A step's `ctx.id`. */
  uniqueId(step: StepView): string;
  /** The checked state that the run continues from, if any. */
  seeds(): Values | undefined;
  readonly process: object | undefined;
  lifetime(): Lifetime;
  /** Runs a graph within a step, and gives its final state. */
  call$(step: StepView, request: CallRequest): Observable<Values>;
  /** Adds an input to the run's `steers`, and tells of it. */
  join(writes: readonly Write[], id?: string): void;
  /** Tells of the state after the input. */
  announceStart(state: Values): void;
  /** Everything that has been written so far, merged, with the deltas of steps in flight. */
  mergedState(): Values;
  /** Call after each step and delta, when every snapshot that matters is on a live branch. */
  compactIfDue(): void;
  /** Absent until the run has had a step with `compensate`. */
  readonly ledger: StepLedger | undefined;
  openLedger(): StepLedger;
  /** Tells that a pass has stopped, and that its compensations follow. */
  announceRollback(pass: Pick<StepView, "path" | "parent">, error: GraphError): void;
  /** Ends the run, past any `retry` and `onError`, once it is undone. `at` is a step that can never end. */
  fail(error: GraphError, at?: string): void;
  /** Ends the run at once, and undoes nothing more. */
  abandon(error: GraphError): void;
}
