import type { Trampoline } from "./trampoline.js";

/** A cap on steps in flight. The rest wait their turn. */
export class Semaphore {
  private inside = 0;
  private waiting: Permit[] = [];
  private served = 0;

  constructor(private readonly limit: number) {}

  /** Whether the ticket is let in now. If not, it is told when it is. */
  enter(ticket: Permit, force: boolean): boolean {
    const hasRoom = force || this.inside < this.limit;
    if (hasRoom) this.inside++;
    else this.waiting.push(ticket);
    return hasRoom;
  }

  leave(): void {
    this.inside--;
    while (this.inside < this.limit && this.served < this.waiting.length) {
      const ticket = this.waiting[this.served++]!;
      if (this.served * 2 >= this.waiting.length) {
        this.waiting = this.waiting.slice(this.served);
        this.served = 0;
      }
      if (!ticket.isWaiting) continue;
      this.inside++;
      ticket.admit();
    }
  }
}

/** One step's way through the gates that apply to it, always taken in the same order. */
export class Permit {
  private passed = 0;
  private onEntry: (() => void) | undefined;

  constructor(
    private readonly gates: readonly Semaphore[],
    private readonly queue: Trampoline,
  ) {}

  get isWaiting(): boolean {
    return this.onEntry !== undefined;
  }

  get isInside(): boolean {
    return this.passed === this.gates.length && !this.isWaiting;
  }

  acquire(onEntry: () => void, force = false): void {
    this.onEntry = onEntry;
    this.advance(force);
  }

  admit(): void {
    this.passed++;
    this.queue.push(() => this.advance(false));
  }

  /** Gives back its places, or stops waiting for them. A ticket is not used again after this. */
  release(): void {
    const held = this.gates.slice(0, this.passed);
    this.onEntry = undefined;
    this.passed = 0;
    this.queue.hold(() => held.forEach((gate) => gate.leave()));
  }

  /** A new ticket for the same gates. */
  renewed(): Permit {
    return new Permit(this.gates, this.queue);
  }

  private advance(force: boolean): void {
    const { onEntry, gates } = this;
    if (!onEntry) return;
    for (; this.passed < gates.length; this.passed++) {
      if (!gates[this.passed]!.enter(this, force)) return;
    }
    this.onEntry = undefined;
    onEntry();
  }
}
