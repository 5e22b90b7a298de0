import { Observable, type MonoTypeOperatorFunction } from "rxjs";
import { Trampoline } from "./trampoline.js";

/**
 * An error climbs through nested subgraphs, and an unsubscription descends, by one level at a time
 * instead of by recursion. Both are still done before any other step starts.
 */
export class Unwinding {
  private readonly errors = new Trampoline();
  private readonly teardowns = new Trampoline();

  constructor(private readonly queue: Trampoline) {}

  level<T>(): MonoTypeOperatorFunction<T> {
    return (pass$) =>
      new Observable((subscriber) => {
        // Held, so that the pass cannot start before there is a subscription by which to stop it.
        this.queue.hold(() => {
          const pass = pass$.subscribe({
            next: (value) => subscriber.next(value),
            error: (error) => this.inTurn(this.errors, () => subscriber.error(error)),
            complete: () => subscriber.complete(),
          });
          subscriber.add(() => this.inTurn(this.teardowns, () => pass.unsubscribe()));
        });
      });
  }

  private inTurn(line: Trampoline, task: () => void): void {
    this.queue.hold(() => line.push(task));
  }
}
