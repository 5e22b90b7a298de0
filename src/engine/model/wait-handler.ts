import type { TeardownLogic } from "rxjs";
import type { Plan } from "../../plan/plan.js";
import type { Values } from "../../shared/plain.js";
import type { ZodSchema } from "../../state/schema.js";
import type { StepView } from "./step-view.js";
import type {
  ChildEnd,
  EffectEnding,
  EffectFailure,
  EffectResult,
  Notice,
  Settlement,
  Wait,
} from "./wait.js";

/**
 * Serves and stores a run's waits and effects. Answers and notices come in through the run's inbox.
 * Where a method gives a promise, the node goes on only after it.
 */
export interface WaitHandler {
  /** A wait is open until the teardown. `schema` is that of its answer. */
  open(step: StepView, wait: Wait, schema?: ZodSchema): TeardownLogic;
  /** An answer or a notice did not fit its schema, and is dropped. The wait stays open. */
  refuse(step: StepView, wait: Wait, reason: string, notice?: Notice): void;
  settle?(
    step: StepView,
    wait: Wait,
    settlement: Settlement,
    notice?: Notice,
  ): Promise<void> | undefined;
  /** An effect that must not be repeated is about to run. */
  intend?(step: StepView, key: string): Promise<void>;
  /** That effect may run again after all: it has failed by itself, or has stopped at a wait. */
  dropIntent?(step: StepView, key: string): void;
  keep?(step: StepView, key: string, result: EffectResult): Promise<void>;
  /** An effect has failed by itself. Only a run whose nodes start over needs to know. */
  keepFailure?(
    step: StepView,
    key: string,
    ending: EffectEnding,
    error: unknown,
  ): { readonly failure: EffectFailure; readonly stored: Promise<void> };
  /** A called graph has ended: with its final state, or without one in failure. */
  endCall?(step: StepView, id: string, state: Values | undefined): Promise<void>;
  /** Brings the inbox up to date, before a wait times out. */
  catchUp?(): Promise<void>;
  /** The step has given up its places, until the teardown. */
  suspend?(step: StepView, waits: readonly Wait[]): TeardownLogic;
  /** With this, the engine lets go of a step that is blocked, which starts over when a wait can end. */
  readonly parking?: Parking | undefined;
  /** With this, a child is a run of its own. Without it, it is a call. */
  readonly spawning?: Spawning | undefined;
}

/** A call of `ctx.spawn`, checked. */
export interface SpawnRequest {
  readonly key: string;
  readonly plan: Plan;
  readonly input: unknown;
  readonly detach: boolean;
  readonly queue: string | undefined;
  readonly lock: { readonly key: string; readonly count: number } | undefined;
  readonly metadata: Readonly<Record<string, string>> | undefined;
}

/** Creates a run's children. Their ends come in through the run's inbox. */
export interface Spawning {
  /** Creates the run `wait.child`, and opens the wait, or if it is detached ends it. Throws if it cannot be. */
  spawn(step: StepView, wait: Wait, request: SpawnRequest): Promise<void>;
  /** What `ctx.spawn` gives or throws. A detached child has no end. */
  resultOf(wait: Wait, end: ChildEnd | undefined): unknown;
}

/** A call of a node that the engine has let go of. Nothing but its own work keeps it alive. */
export interface ParkedAttempt {
  /** Its step, in the engine that parked it. */
  readonly step: StepView;
  /** The `markOf` its step when it was parked. Absent once it is unparked, or has ended. */
  readonly mark: string | undefined;
  /** Aborts it, if it is still parked. */
  drop(): void;
}

/** Stores that steps are parked, and keeps track of their attempts. */
export interface Parking {
  /**
   * Gives the waits whose end is to start the step over. `rival` names a wait, an effect or work
   * that may beat `waits` unseen, in which case the node is at work and needs none of them to end.
   */
  park(step: StepView, waits: readonly Wait[], rival: string | undefined): readonly Wait[];
  /** The step's parked attempt goes on, though none of its waits has ended. */
  unpark(step: StepView): void;
  /** Text that is the same until the step starts over. With `isPausing`, as it will be after the pause. */
  markOf(step: StepView, isPausing?: boolean): string;
  /** The attempt must hear of it if it is dropped. Hold it weakly. */
  watch(attempt: ParkedAttempt): void;
  /** The step starts over or is stopped, so an attempt of it that is watched must be dropped. */
  drop(step: StepView): void;
  /** An attempt has gone on after its run paused. Give these to the run's next engine, or drop them. */
  goOn(attempts: readonly ParkedAttempt[]): void;
}
