import { LinkedList, type Linked } from "./linked-list.js";
import type { Trampoline } from "./trampoline.js";

/** A place under some cap, which a suspended step gives up and later waits for again. */
export interface Place {
  acquire(onEntry: () => void): void;
  /** Gives the place back, or stops waiting for it. */
  release(): void;
}

interface Waiter extends Linked<Waiter> {
  admit(): void;
}

/** A cap on steps in flight. The rest wait their turn. */
export class Semaphore {
  private inside = 0;
  private readonly waiting = new LinkedList<Waiter>();

  constructor(private readonly limit: number) {}

  /** Whether the waiter is let in now. If not, it is told when it is. */
  enter(waiter: Waiter, force: boolean): boolean {
    const hasRoom = force || this.inside < this.limit;
    if (hasRoom) this.inside++;
    else this.waiting.add(waiter);
    return hasRoom;
  }

  leave(): void {
    this.inside--;
    while (this.inside < this.limit && this.waiting.size > 0) {
      this.inside++;
      this.waiting.shift()!.admit();
    }
  }
}

/** One step's places under the semaphores that apply to it, always taken in the same order. */
export class Permit implements Place, Waiter {
  list: LinkedList<Waiter> | undefined = undefined;
  ahead: Waiter | undefined = undefined;
  behind: Waiter | undefined = undefined;
  /** The number of its semaphores that have let it in. */
  private passed = 0;
  private onEntry: (() => void) | undefined = undefined;

  constructor(
    private readonly semaphores: readonly Semaphore[],
    private readonly trampoline: Trampoline,
  ) {}

  get isHeld(): boolean {
    return this.passed === this.semaphores.length && !this.onEntry;
  }

  acquire(onEntry: () => void, force = false): void {
    this.onEntry = onEntry;
    this.advance(force);
  }

  admit(): void {
    const { onEntry } = this;
    this.passed++;
    this.trampoline.push(() => {
      // Unless it has been released in the meantime.
      if (this.onEntry === onEntry) this.advance(false);
    });
  }

  release(): void {
    const held = this.semaphores.slice(0, this.passed);
    this.list?.remove(this);
    this.onEntry = undefined;
    this.passed = 0;
    this.trampoline.batch(() => held.forEach((semaphore) => semaphore.leave()));
  }

  private advance(force: boolean): void {
    const { onEntry, semaphores } = this;
    for (; this.passed < semaphores.length; this.passed++) {
      if (!semaphores[this.passed]!.enter(this, force)) return;
    }
    this.onEntry = undefined;
    onEntry!();
  }
}
