import type { Observable, Subscriber } from "rxjs";
import type { EarlyPass, Outcome, Past, StepView } from "../../engine/index.js";
import type { Entry } from "../format/entries.js";
import { isBreakpoint, isInRecovery, type OpenedEntry } from "../journal/step-record.js";

/** A step that the engine has reached, and that waits for its entry or for the replay's end. */
export interface HeldStep {
  readonly step: StepView;
  readonly next: (past?: Past) => Observable<Outcome>;
  readonly subscriber: Subscriber<Outcome>;
  past: Past;
  /** Whether its `onError` has waited for something. */
  hasAskedInRecovery?: boolean;
  /** Whether the work in `past` is what a router or filter has failed on. */
  hasFailedToRoute?: boolean | undefined;
  /** A subgraph does run, so that its steps are reached in turn. */
  pass?: EarlyPass | undefined;
  /** The entries of the graphs that it has called, by the id of the call. */
  calls?: Map<string, Entry[]> | undefined;
  /** The ids of those calls that have something to undo. The step must name their graphs, even once it is stopped. */
  owing?: Set<string>;
}

/** The step that an entry is about, with its snapshot if the entry is its commit. */
export type Replayed = Pick<Outcome, "step"> & Partial<Pick<Outcome, "snapshot">>;

/** A subgraph that is under way has had its place under the caps, and takes it before any other. */
export function start(held: Iterable<HeldStep>): void {
  const steps = [...held].sort((a, b) => Number(!a.pass) - Number(!b.pass));
  for (const { next, past, subscriber } of steps) {
    if (!subscriber.closed) next(past).subscribe(subscriber);
  }
}

/** What a router has failed on may have come from an answer or a state that is now corrected. */
export function redoIfUnrouted(held: HeldStep | undefined): void {
  if (!held?.hasFailedToRoute) return;
  held.hasFailedToRoute = false;
  held.past = {};
}

export function noteWait(held: HeldStep, entry: OpenedEntry): void {
  if (isBreakpoint(entry)) return;
  held.hasAskedInRecovery = isInRecovery(entry);
  held.past = {
    attempt: entry.attempt,
    recovery: held.hasAskedInRecovery ? held.past.recovery : undefined,
  };
}
