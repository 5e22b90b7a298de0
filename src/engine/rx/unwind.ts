import { Observable, type MonoTypeOperatorFunction } from "rxjs";
import { Trampoline } from "./trampoline.js";

/**
 * An error climbs through nested subgraphs, and an unsubscription descends, by one level at a time
 * instead of by recursion. Both are still done before any other step starts.
 */
export class Unwinding {
  private readonly errors = new Trampoline();
  private readonly teardowns = new Trampoline();

  constructor(private readonly trampoline: Trampoline) {}

  level<T>(): MonoTypeOperatorFunction<T> {
    return (pass$) =>
      new Observable((subscriber) => {
        // Batched, so that the pass cannot start before there is a subscription by which to stop it.
        this.trampoline.batch(() => {
          const pass = pass$.subscribe({
            next: (value) => subscriber.next(value),
            error: (error) => this.enqueue(this.errors, () => subscriber.error(error)),
            complete: () => subscriber.complete(),
          });
          subscriber.add(() => this.enqueue(this.teardowns, () => pass.unsubscribe()));
        });
      });
  }

  private enqueue(tasks: Trampoline, task: () => void): void {
    this.trampoline.batch(() => tasks.push(task));
  }
}
