import { Observable, asyncScheduler, type MonoTypeOperatorFunction, type Subscription } from "rxjs";

/** Promises that resolve at once would starve timers and I/O, so after this many the run rests… */
const AWAITS_BEFORE_REST = 32;
/** …once it has also been going for this many milliseconds. */
const SLICE = 16;

/** Runs a run's tasks in order, never one inside another, so that stack depth stays constant. */
export class RunQueue {
  private tasks: (() => void)[] = [];
  private batchLeft = 0;
  private busy = false;
  private closed = false;
  private awaits = 0;
  private sliceStart = 0;
  private rest: Subscription | undefined;

  get isEmpty(): boolean {
    return this.tasks.length === 0 && this.batchLeft === 0;
  }

  push(task: () => void): void {
    if (this.closed) return;
    this.tasks.push(task);
    this.drain();
  }

  /** As `push`, for a task that a promise has set off. */
  pushAfterAwait(task: () => void): void {
    if (++this.awaits === AWAITS_BEFORE_REST) this.sliceStart = asyncScheduler.now();
    else if (this.awaits > AWAITS_BEFORE_REST) this.restIfDue();
    this.push(task);
  }

  /** Does `work` now, and what it pushes only afterwards. */
  hold(work: () => void): void {
    if (this.busy) return work();
    this.busy = true;
    try {
      work();
    } finally {
      this.busy = false;
    }
    this.drain();
  }

  close(): void {
    this.closed = true;
    this.tasks = [];
    this.rest?.unsubscribe();
  }

  private restIfDue(): void {
    if (this.rest || this.closed || asyncScheduler.now() - this.sliceStart < SLICE) return;
    this.rest = asyncScheduler.schedule(() => {
      this.rest?.unsubscribe();
      this.rest = undefined;
      this.awaits = 0;
      this.drain();
    });
  }

  private drain(): void {
    if (this.busy || this.rest) return;
    this.busy = true;
    try {
      while (this.tasks.length > 0) {
        const batch = this.tasks;
        this.tasks = [];
        this.batchLeft = batch.length;
        for (const task of batch) {
          this.batchLeft--;
          if (!this.closed) task();
        }
      }
    } finally {
      this.busy = false;
    }
  }
}

/** Like `subscribeOn`, with a queue in place of a scheduler. */
export const subscribeInTurn =
  <T>(queue: RunQueue): MonoTypeOperatorFunction<T> =>
  (source$) =>
    new Observable((subscriber) =>
      queue.push(() => {
        if (!subscriber.closed) source$.subscribe(subscriber);
      }),
    );
