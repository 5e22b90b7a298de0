import { asyncScheduler, type Subscription } from "rxjs";
import { LinkedList, Trampoline, type Linked, type Place } from "../../engine/index.js";

export interface Rate {
  readonly count: number;
  readonly per: number;
}

interface Waiter extends Linked<Waiter> {
  /** Whether it has yet to start, and so counts against the rate. */
  readonly isNew: boolean;
  enter(): void;
}

/** Lets attempts in, first come first served, as far as a cap and a rate allow. */
export class Limiter {
  private inside = 0;
  private readonly waiting = new LinkedList<Waiter>();
  /** Those that come back from a suspension. They came before any that is still to start. */
  private readonly returning = new LinkedList<Waiter>();
  /** The times of the latest starts, as a ring whose oldest is at `starts % rate.count`. */
  private readonly times: number[] = [];
  private starts = 0;
  private timer: Subscription | undefined;
  /** A synchronous node frees its place at once, and the stack must not grow with the line. */
  private readonly trampoline = new Trampoline();

  constructor(
    private readonly concurrency: number,
    private readonly rate: Rate | undefined,
  ) {}

  /** One attempt's place. */
  place(): Place {
    let waiter: Waiter | undefined;
    let isInside = false;
    let isNew = true;
    return {
      acquire: (onEntry) => {
        const enter = () => {
          [isInside, isNew] = [true, false];
          onEntry();
        };
        waiter = { list: undefined, ahead: undefined, behind: undefined, isNew, enter };
        (isNew ? this.waiting : this.returning).add(waiter);
        this.trampoline.push(() => this.admit());
      },
      release: () => {
        waiter?.list?.remove(waiter);
        if (this.waiting.size === 0) this.timer?.unsubscribe();
        if (!isInside) return;
        isInside = false;
        this.inside--;
        this.trampoline.push(() => this.admit());
      },
    };
  }

  private admit(): void {
    while (this.inside < this.concurrency) {
      const waiter = this.returning.shift() ?? (this.mayStart() ? this.waiting.shift() : undefined);
      if (!waiter) return;
      if (waiter.isNew && this.rate)
        this.times[this.starts++ % this.rate.count] = asyncScheduler.now();
      this.inside++;
      waiter.enter();
    }
  }

  /** Whether the rate allows another start now. If not, it looks again when it does. */
  private mayStart(): boolean {
    const { rate, times } = this;
    if (!rate || this.waiting.size === 0 || times.length < rate.count) return true;
    // A clock that has been set back must not stop the line for longer than one period.
    const age = Math.abs(asyncScheduler.now() - times[this.starts % rate.count]!);
    if (age >= rate.per) return true;
    this.timer?.unsubscribe();
    this.timer = asyncScheduler.schedule(
      () => this.trampoline.push(() => this.admit()),
      rate.per - age,
    );
    return false;
  }
}
