// The engine's interface to the rest of the library: what that may know of a step, how it may wrap
// one, and the services that it may give a run.
import type { Observable } from "rxjs";
import type { SentRequest } from "../../shared/model-watch.js";
import type { Values } from "../../shared/plain.js";
import type { MemoryRef } from "../../state/define-memory.js";
import type { KindedWrite } from "../../state/memory-writes.js";
import type { Write } from "../../state/write.js";
import type { Remembered } from "./remembered.js";
import type { StepView } from "./step-view.js";

export type * from "./interceptor.js";
export type * from "./step-view.js";
export type * from "./wait-handler.js";

/** How an input joins a run, before one steerable step. */
export interface Intake {
  /** An input's writes. Nothing if it cannot join at this step. */
  check(input: unknown): readonly Write[] | undefined;
  /** Adds an input to the run for good, whatever becomes of the step. */
  join(writes: readonly Write[], id?: string): void;
}

/** Offers a steerable step the inputs that wait. The step starts when this completes. */
export type Steering = (step: StepView, intake: Intake) => Observable<unknown>;

/** The live state of a graph that a step calls. Without one, the call has ended. */
export interface CallNews {
  readonly caller: StepView;
  readonly id: string;
  readonly state?: Values;
}

/** Reads and writes the memories that runs share. */
export interface Memories {
  /** A memory's state, with `own`: the writes that the step has yet to add. */
  read(step: StepView, memory: MemoryRef, own: readonly KindedWrite[]): Promise<Values>;
  /** The step ends, or fails with what this throws. Absent if an interceptor stores its writes. */
  add?(step: StepView, remembered: readonly Remembered[]): void;
}

/** Keeps what the models of a run's agents are sent. */
export interface Requests {
  record(step: StepView, request: SentRequest): void;
}
