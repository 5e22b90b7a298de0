import type { Remembered } from "./remembered.js";

/** Something that a step waits for, as plain data. */
export interface Wait {
  readonly id: string;
  /**
   * A breakpoint is a question that is put for a step before it starts, and that no call gets. A
   * `ctx.call`, or an effect that is not run again, is a wait only within its step, and no handler is told of it.
   */
  readonly kind: "question" | "sleep" | "notice" | "child" | "breakpoint" | "call" | "effect";
  /** Whether `onError` made it. When a step starts over, such a wait is never matched to one of the node's. */
  readonly inRecovery: boolean;
  readonly key?: string | undefined;
  /** Of a question: what is asked, and its place among those of its attempt, from 1. */
  readonly value?: unknown;
  readonly position?: number | undefined;
  /** Of a notice. */
  readonly name?: string | undefined;
  /** Of a `ctx.spawn`: the id of its run. */
  readonly child?: string | undefined;
  /** How many children of its key had failed before that one, if any. */
  readonly failures?: number | undefined;
  /** Whether an attempt that has failed spawned that child. Its failure then counts for no later one. */
  readonly isInherited?: boolean | undefined;
  /** Of a question: how many times in a row its value has changed when the node started over. */
  readonly changes?: number | undefined;
  readonly detour?: Detour | undefined;
  /** When it was first made. */
  readonly began?: number | undefined;
  /** When a sleep ends, or another wait times out, on RxJS's clock. */
  readonly until?: number | undefined;
}

/** Marks a wait or effect that a node made after plain work, while others were open. See `step/detours.ts`. */
export interface Detour {
  /** The number of the step's waits and effects that had ended before. */
  readonly after: number;
  /** Milliseconds since the attempt's first wait or effect. */
  readonly took: number;
}

/** How a wait has ended: with an answer or notice, or else by its time. */
export interface Settlement {
  readonly byTime: boolean;
  readonly value?: unknown;
}

/** What a parent hears of its child's end. Only the run's `Spawning` looks into the two values. */
export interface ChildEnd {
  readonly state?: unknown;
  readonly error?: unknown;
  /** Whether it has failed or been cancelled, and its parent has been so too since it spawned it. */
  readonly isOutdated?: true;
}

/** Whether the wait for a child has ended with an error. */
export const hasFailed = ({ value }: Settlement): boolean =>
  (value as ChildEnd | undefined)?.error !== undefined;

/** A question that a node has put. */
export interface Interrupt {
  readonly id: string;
  readonly node: string;
  readonly value: unknown;
  /** The `key` that the node gave it. */
  readonly key?: string;
  /** In a durable run: the JSON Schema of an answer, if the node gave a `schema`. */
  readonly schema?: Readonly<Record<string, unknown>>;
  /** In a durable run: why the last answer did not fit. */
  readonly refused?: string;
  /** When its `timeout` ends, in epoch milliseconds. */
  readonly until?: number;
}

/** A message for a run, which a `ctx.waitFor` of its name takes. */
export interface Notice {
  readonly name: string;
  readonly value?: unknown;
}

/** What `ctx.once` keeps of an effect, however it has ended. */
export interface EffectEnding {
  /** How often its key had failed before in its attempt. */
  readonly failures?: number;
  /** Whether it has failed with an error that `ctx` raised, which keeps its code if the node lets it pass. */
  readonly raised?: true;
  /** The keys of the effects that have failed within it, each with its number of failures by then. */
  readonly innerFailures?: readonly (readonly [key: string, count: number])[];
  /** The number of questions that the effect waited for. A later attempt skips their places. */
  readonly interrupts: number;
  /** The ids of all that it waited for, which no other call may claim. */
  readonly waits?: readonly string[];
  /** What was remembered within it, which counts for each attempt that is given its ending. */
  readonly remembered?: readonly Remembered[];
  readonly detour?: Detour;
}

export interface EffectResult extends EffectEnding {
  readonly value: unknown;
}

export interface EffectFailure extends EffectEnding {
  /** Makes the error anew from its stored form. */
  readonly revive: () => unknown;
}
