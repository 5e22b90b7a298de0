import { exhaustMap, filter, timer, type Subscription } from "rxjs";
import { MAX_WAITING_TURNS } from "./options.js";

/** Milliseconds until the first look at whether a key is paused. Most lines are empty again by then. */
const FIRST_LOOK = 100;

/** An input's place in the line of its key. */
export interface Place {
  /** Resolves when the inputs ahead of it have been given. */
  readonly isFirst: Promise<void>;
  /** Whether its thread may have no room for it, so that it must not be stored before it is first. */
  readonly isHeldBack: boolean;
  leave(): void;
}

interface Parts {
  readonly isPaused: () => Promise<boolean>;
  readonly pollInterval: number;
  readonly onEmpty: () => void;
}

/** The inputs of one key of `runs.operator` that have yet to be given, in their order. */
export class KeyLine {
  /** True from when the key's thread is found paused, until the line next moves. */
  private isPaused = false;
  private readonly pauseListeners = new Set<() => void>();
  private readonly looking: Subscription;
  private last: Promise<void> = Promise.resolve();
  private length = 0;
  private heldBack = 0;

  constructor(private readonly parts: Parts) {
    const { isPaused, pollInterval } = parts;
    this.looking = timer(Math.min(FIRST_LOOK, pollInterval), pollInterval)
      .pipe(
        filter(() => !this.isPaused),
        // The wait for the run's outcome reports a store that is down.
        exhaustMap(() => isPaused().catch(() => false)),
        filter(Boolean),
      )
      .subscribe(() => this.notePause());
  }

  /** Calls `onPaused` once, if the key is paused or comes to be while the input is in line. */
  join(onPaused: () => void): Place {
    const isFirst = this.last;
    // No input may be stored ahead of one that is held back.
    const isHeldBack = this.length >= MAX_WAITING_TURNS || this.heldBack > 0;
    this.length++;
    if (isHeldBack) this.heldBack++;
    if (this.isPaused) onPaused();
    else this.pauseListeners.add(onPaused);
    let leave!: () => void;
    const hasLeft = new Promise<void>((resolve) => (leave = resolve));
    this.last = Promise.all([isFirst, hasLeft]).then(() => {
      this.pauseListeners.delete(onPaused);
      if (isHeldBack) this.heldBack--;
      this.moveUp();
    });
    return { isFirst, isHeldBack, leave };
  }

  private notePause(): void {
    this.isPaused = true;
    for (const onPaused of this.pauseListeners) onPaused();
    this.pauseListeners.clear();
  }

  private moveUp(): void {
    this.length--;
    this.isPaused = false;
    if (this.length > 0) return;
    this.looking.unsubscribe();
    this.parts.onEmpty();
  }
}
