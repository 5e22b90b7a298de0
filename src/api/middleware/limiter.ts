import { asyncScheduler, type Subscription } from "rxjs";
import { LinkedList, Trampoline, type Linked, type Place } from "../../engine/index.js";

export interface Rate {
  readonly count: number;
  readonly per: number;
}

interface Waiter extends Linked<Waiter> {
  enter(): void;
}

/** An attempt that has been let in, and counts against the rate for one period. */
interface Start extends Linked<Start> {
  readonly at: number;
}

export interface LimitedPlace extends Place {
  /** The attempt begins. One that releases its place before this has not counted against the rate. */
  begin(): void;
}

const UNLINKED = { list: undefined, ahead: undefined, behind: undefined };

/** Lets attempts in, first come first served, as far as a cap and a rate allow. */
export class Limiter {
  private inside = 0;
  private readonly waiting = new LinkedList<Waiter>();
  /** Those that come back from a suspension or a stall. They came before any that is still to start. */
  private readonly returning = new LinkedList<Waiter>();
  private readonly starts = new LinkedList<Start>();
  private timer: Subscription | undefined;
  /** A synchronous node frees its place at once, and the stack must not grow with the line. */
  private readonly trampoline = new Trampoline();

  constructor(
    private readonly concurrency: number,
    private readonly rate: Rate | undefined,
  ) {}

  /** One attempt's place. */
  place(): LimitedPlace {
    let waiter: Waiter | undefined;
    let start: Start | undefined;
    let isInside = false;
    let hasBegun = false;
    return {
      acquire: (onEntry) => {
        const enter = () => {
          if (!hasBegun && this.rate) {
            start = { ...UNLINKED, at: asyncScheduler.now() };
            this.starts.add(start);
          }
          isInside = true;
          onEntry();
        };
        waiter = { ...UNLINKED, enter };
        (hasBegun ? this.returning : this.waiting).add(waiter);
        this.trampoline.push(() => this.admit());
      },
      begin: () => {
        hasBegun = true;
      },
      release: () => {
        if (!hasBegun) start?.list?.remove(start);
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
      this.inside++;
      waiter.enter();
    }
  }

  /** Whether the rate allows another start now. If not, it looks again when it does. */
  private mayStart(): boolean {
    const { rate, starts } = this;
    if (!rate || this.waiting.size === 0 || starts.size < rate.count) return true;
    // A clock that has been set back must not stop the line for long.
    const age = Math.abs(asyncScheduler.now() - starts.peek()!.at);
    if (age >= rate.per) {
      starts.shift();
      return true;
    }
    this.timer?.unsubscribe();
    this.timer = asyncScheduler.schedule(
      () => this.trampoline.push(() => this.admit()),
      rate.per - age,
    );
    return false;
  }
}
