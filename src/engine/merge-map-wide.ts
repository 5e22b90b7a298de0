import { Observable, Subscriber, type OperatorFunction } from "rxjs";

/**
 * `mergeMap`, for thousands of inner streams at once. RxJS's own keeps them in a list, so that a
 * fan-out takes quadratic time.
 */
export const mergeMapWide =
  <In, Out>(project: (value: In) => Observable<Out>): OperatorFunction<In, Out> =>
  (source$) =>
    new Observable((subscriber) => {
      const merging = new Merging(subscriber);
      subscriber.add(merging);
      merging.join(source$, (value) => {
        const inner$ = project(value);
        if (!subscriber.closed) merging.join(inner$, merging.passOn);
      });
    });

/** The streams that feed one subscriber, which completes when the last of them has. */
class Merging<Out> {
  readonly feeders = new Set<Subscriber<never>>();
  readonly passOn = (value: Out) => this.target.next(value);

  constructor(readonly target: Subscriber<Out>) {}

  join<T>(stream$: Observable<T>, onValue: (value: T) => void): void {
    const feeder = new Feeder(this, onValue);
    this.feeders.add(feeder);
    stream$.subscribe(feeder);
  }

  unsubscribe(): void {
    for (const feeder of this.feeders) feeder.unsubscribe();
  }
}

/** A subscriber, and no mere observer, so that it can be ended while it is still subscribing. */
class Feeder<T> extends Subscriber<T> {
  constructor(
    private readonly merging: Pick<Merging<never>, "feeders" | "target">,
    private readonly onValue: (value: T) => void,
  ) {
    super();
  }

  protected override _next(value: T): void {
    try {
      this.onValue(value);
    } catch (error) {
      this._error(error);
    }
  }

  protected override _error(error: unknown): void {
    this.merging.target.error(error);
  }

  protected override _complete(): void {
    const { feeders, target } = this.merging;
    feeders.delete(this);
    this.unsubscribe();
    if (feeders.size === 0) target.complete();
  }
}
