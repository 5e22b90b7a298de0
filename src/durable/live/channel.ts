import type { Observable } from "rxjs";
import type { Signal } from "../journal/feed.js";

/** The way to the sessions of other processes. It may lose signals, and it never fails. */
export interface Channel {
  /** A run's signals, the first of which says what is in flight. */
  signals$(runId: string): Observable<Signal>;
  /** Asks anew for what is in flight. */
  ask(runId: string): void;
}
