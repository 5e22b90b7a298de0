// The entries about a step's waits, effects and calls.
import type { Detour, EffectEnding, EffectResult } from "../../../engine/index.js";
import type { Values } from "../../../shared/plain.js";
import type { StepPlace, StoredError, Timed } from "./common.js";

interface OpenedWait extends Timed, StepPlace {
  readonly id: string;
  readonly key?: string;
  readonly until?: number;
  /** With `until`: when it was first made. */
  readonly began?: number;
  readonly detour?: Detour;
  /** The steps of the subgraph nodes on `path`. The wait ends with an attempt of any of them. */
  readonly within?: readonly string[];
}

export interface InterruptEntry extends OpenedWait {
  readonly type: "interrupt";
  readonly value?: unknown;
  /** Its place among the questions of its attempt, and 0 for a breakpoint. */
  readonly position: number;
  /** Only `upgrade` sets it: the question also parks its step, which asks all its questions again on waking. */
  readonly parks?: true;
  readonly schema?: Values;
  /** How many questions in a row it has taken the place of. */
  readonly changes?: number;
}

/** A sleep, with a `name` a wait for a notice, or one for the run `child`, which its first such entry creates. */
export interface WaitEntry extends OpenedWait {
  readonly type: "wait";
  readonly child?: string;
  /** How many children of its key had failed before, if any. */
  readonly failures?: number;
  readonly name?: string;
}

/** `message` is the position in the run's inbox of what the entry has used up. */
interface FromInbox {
  readonly message?: number;
}

export interface AnswersEntry extends Timed, FromInbox {
  readonly type: "answers";
  readonly answers: readonly (readonly [id: string, value: unknown])[];
}

/** A wait has ended for its node: by its time, with the `value` of a notice, or else with its answer. */
export interface SettleEntry extends Timed, FromInbox {
  readonly type: "settle";
  readonly step: string;
  readonly id: string;
  readonly byTime?: true;
  readonly value?: unknown;
}

/** An answer or a notice did not fit its schema. The wait is open again. */
export interface RefusalEntry extends Timed, FromInbox {
  readonly type: "refusal";
  readonly step: string;
  readonly id: string;
  readonly reason: string;
}

/** A step has nothing to do until one of its open waits can end. */
export interface ParkEntry {
  readonly type: "park";
  readonly step: string;
  readonly withdrawn?: readonly string[];
  /** Its waits may lose a race unseen to what `after` names, so it starts over at `until` too. */
  readonly recheck?: { readonly after: string; readonly until: number };
}

/** A parked attempt has gone on by its own work. If it is lost, the step starts over at once. */
export interface UnparkEntry {
  readonly type: "unpark";
  readonly step: string;
}

/** A graph that a step called has ended: with its final `state`, or without one in failure. */
export interface CallEntry extends Timed {
  readonly type: "call";
  readonly step: string;
  readonly id: string;
  readonly state?: Values;
}

/** An effect with `repeat: false` is about to run. If `dropped`, it has failed or waits, and may run again. */
export interface IntentEntry {
  readonly type: "intent";
  readonly step: string;
  readonly key: string;
  readonly dropped?: true;
}

export interface OnceEntry extends EffectResult {
  readonly type: "once";
  readonly step: string;
  readonly key: string;
}

/** An effect has failed by itself. That holds for the rest of its attempt. */
export interface FailedOnceEntry extends EffectEnding {
  readonly type: "once";
  readonly step: string;
  readonly key: string;
  readonly error: StoredError;
  /** The steps around it. The failure is forgotten with an attempt of any of them. */
  readonly within?: readonly string[];
}
