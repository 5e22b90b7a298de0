import { Observable, asyncScheduler, type MonoTypeOperatorFunction, type Subscription } from "rxjs";

/** Promises that resolve at once would starve timers and I/O. After this many, the run watches the clock. */
const AWAITS_BEFORE_REST = 32;
/** When it has then gone on for this many milliseconds, it rests until the next timer. */
const SLICE = 16;

/** A call in the queue. It carries its argument and `this`, which spares a closure. */
interface Task {
  readonly work: (value: never) => void;
  readonly value: unknown;
  readonly self: unknown;
  next: Task | undefined;
}

/** Runs a run's tasks in order, never one inside another, so that stack depth stays constant. */
export class Trampoline {
  private first: Task | undefined = undefined;
  private last: Task | undefined = undefined;
  private busy = false;
  private closed = false;
  private held = false;
  private awaits = 0;
  private sliceStart = 0;
  private rest: Subscription | undefined = undefined;

  get isClosed(): boolean {
    return this.closed;
  }

  get isHeld(): boolean {
    return this.held;
  }

  get isResting(): boolean {
    return this.rest !== undefined;
  }

  get isEmpty(): boolean {
    return this.first === undefined;
  }

  push<T = void>(work: (value: T) => void, value?: T, self?: unknown): void {
    if (this.closed) return;
    if (!this.busy && !this.rest && !this.held && this.isEmpty)
      return this.batch(work, value, self);
    const task: Task = { work, value, self, next: undefined };
    if (this.last) this.last.next = task;
    else this.first = task;
    this.last = task;
    this.drain();
  }

  /** As `push`, for a task that a promise has set off. */
  pushAfterAwait<T = void>(work: (value: T) => void, value?: T, self?: unknown): void {
    this.awaits++;
    if (this.awaits === AWAITS_BEFORE_REST) this.sliceStart = asyncScheduler.now();
    else if (this.awaits > AWAITS_BEFORE_REST) this.restIfDue();
    this.push(work, value, self);
  }

  /** Does `work` now, and what it pushes only afterwards. */
  batch<T = void>(work: (value: T) => void, value?: T, self?: unknown): void {
    if (this.busy) return work.call(self, value as T);
    this.busy = true;
    try {
      work.call(self, value as T);
    } finally {
      this.busy = false;
    }
    this.drain();
  }

  /** While it is held, tasks wait in line. */
  hold(isHeld: boolean): void {
    this.held = isHeld;
    this.drain();
  }

  close(): void {
    this.closed = true;
    this.first = undefined;
    this.last = undefined;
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
      for (let task = this.first; task && !this.held; task = this.first) {
        this.first = task.next;
        if (!this.first) this.last = undefined;
        task.work.call(task.self, task.value as never);
      }
    } finally {
      this.busy = false;
    }
  }
}

/** Like `subscribeOn`, with a trampoline in place of a scheduler. */
export const subscribeQueued =
  <T>(trampoline: Trampoline): MonoTypeOperatorFunction<T> =>
  (source$) =>
    new Observable((subscriber) =>
      trampoline.push(() => {
        if (!subscriber.closed) source$.subscribe(subscriber);
      }),
    );
