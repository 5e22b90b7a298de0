import { Observable, type Subscriber, type OperatorFunction, type Unsubscribable } from "rxjs";
import { LeanSubscriber } from "./lean-subscriber.js";
import { LinkedList, type Linked } from "./linked-list.js";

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
      source$.subscribe(new Outer(merging, project));
    });

/** The streams that feed one subscriber, which completes when the last of them has. */
class Merging<Out> extends LinkedList<Member> {
  constructor(readonly target: Subscriber<Out>) {
    super();
  }

  unsubscribe(): void {
    for (const feeder of this.toArray()) feeder.unsubscribe();
  }
}

interface Member extends Linked<Member>, Unsubscribable {}

/** A subscriber, and no mere observer, so that it can be ended while it is still subscribing. */
abstract class Feeder<T, Out> extends LeanSubscriber<T> implements Member {
  line: LinkedList<Member> | undefined = undefined;
  ahead: Member | undefined = undefined;
  behind: Member | undefined = undefined;

  constructor(protected readonly merging: Merging<Out>) {
    super();
    merging.add(this);
  }

  protected override _error(error: unknown): void {
    this.merging.target.error(error);
  }

  protected override _complete(): void {
    const { merging } = this;
    merging.remove(this);
    this.unsubscribe();
    if (merging.size === 0) merging.target.complete();
  }
}

class Outer<In, Out> extends Feeder<In, Out> {
  constructor(
    merging: Merging<Out>,
    private readonly project: (value: In) => Observable<Out>,
  ) {
    super(merging);
  }

  protected override _next(value: In): void {
    const { merging } = this;
    try {
      const inner$ = this.project(value);
      if (!merging.target.closed) inner$.subscribe(new Inner(merging));
    } catch (error) {
      this._error(error);
    }
  }
}

class Inner<Out> extends Feeder<Out, Out> {
  protected override _next(value: Out): void {
    try {
      this.merging.target.next(value);
    } catch (error) {
      this._error(error);
    }
  }
}
