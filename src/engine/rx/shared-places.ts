import { Subject, type Observable } from "rxjs";
import type { Place } from "./semaphore.js";
import type { Trampoline } from "./trampoline.js";

/**
 * One attempt's places under caps that other runs share, which are always taken in the same order.
 *
 * The attempt _stalls_ when it has a task waiting in a trampoline that is held. That may last for
 * ever, so it then gives its places up, and takes them again before the task runs.
 */
export class SharedPlaces implements Place {
  readonly stalled$ = new Subject<void>();
  private readonly places: Place[] = [];
  /** How many of them it has, from the first on. */
  private taken = 0;
  /** Whether it waits in line for the next. */
  private isInLine = false;
  private isReleased = false;
  private readonly tasks: (() => void)[] = [];

  constructor(
    private readonly trampoline: Trampoline,
    /** Gives a value whenever the trampoline may have become held. */
    private readonly held$: Observable<unknown> | undefined,
  ) {}

  add(place: Place, onEntry: () => void): void {
    this.places.push(place);
    this.acquire(onEntry);
  }

  remove(place: Place): void {
    const index = this.places.indexOf(place);
    if (index < 0) return;
    this.places.splice(index, 1);
    if (index === this.taken) this.isInLine = false;
    if (index < this.taken) this.taken--;
    place.release();
    if (this.tasks.length > 0) this.awaitTurn("push");
  }

  acquire(onEntry: () => void): void {
    this.isReleased = false;
    this.tasks.push(onEntry);
    this.goOn();
  }

  release(): void {
    this.isReleased = true;
    this.giveUp();
  }

  /** As the trampoline's `push`, once the attempt has its places, unless it has released them. */
  push(task: () => void): void {
    this.tasks.push(task);
    this.awaitTurn("push");
  }

  pushAfterAwait(task: () => void): void {
    this.tasks.push(task);
    this.awaitTurn("pushAfterAwait");
  }

  private awaitTurn(push: "push" | "pushAfterAwait"): void {
    const { trampoline } = this;
    const watching = this.held$?.subscribe(() => {
      if (!trampoline.isHeld) return;
      this.giveUp();
      this.stalled$.next();
    });
    trampoline[push](() => {
      watching?.unsubscribe();
      this.goOn();
    });
  }

  private goOn(): void {
    const missing = this.isReleased ? undefined : this.places[this.taken];
    if (!missing) {
      for (const task of this.tasks.splice(0)) task();
    } else if (!this.isInLine && this.tasks.length > 0) {
      this.isInLine = true;
      missing.acquire(() => {
        this.isInLine = false;
        this.taken++;
        // Not at once: the place may come from a run that is cancelling its steps, this one among them.
        this.awaitTurn("push");
      });
    }
  }

  private giveUp(): void {
    this.taken = 0;
    this.isInLine = false;
    for (const place of this.places.toReversed()) place.release();
  }
}
