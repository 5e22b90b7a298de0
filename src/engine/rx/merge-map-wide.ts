import { Observable, type Observer, type OperatorFunction, type Subscriber } from "rxjs";
import { LinkedList, type Linked } from "./linked-list.js";
import { subscriberFor } from "./subscriber-for.js";

/**
 * `mergeMap`, for thousands of inner streams at once. RxJS's own keeps them in an array that it
 * searches whenever one ends, so that a fan-out takes quadratic time. In place of a stream of one
 * value that it has at hand, `project` may give the value.
 */
export const mergeMapWide =
  <In, Out>(project: (value: In) => Observable<Out> | Out): OperatorFunction<In, Out> =>
  (source$) =>
    new Observable((subscriber) => {
      const merge = new Merge(subscriber, project);
      subscriber.add(merge);
      merge.follow(source$, merge);
    });

/** The streams that feed one subscriber, which completes when the last of them has. */
class Merge<In, Out> {
  private readonly feeds = new LinkedList<Feed>();

  constructor(
    readonly target: Subscriber<Out>,
    private readonly project: (value: In) => Observable<Out> | Out,
  ) {}

  next(value: In): void {
    const { target } = this;
    const inner = this.project(value);
    if (target.closed) return;
    if (inner instanceof Observable) this.follow(inner as Observable<Out>, target);
    else target.next(inner);
  }

  follow<T>(source$: Observable<T>, receiver: Pick<Observer<T>, "next">): void {
    const feed = new Feed(this, receiver as Observer<unknown>);
    this.feeds.add(feed);
    source$.subscribe(feed.subscriber);
  }

  remove(feed: Feed): void {
    this.feeds.remove(feed);
    if (this.feeds.size === 0) this.target.complete();
  }

  unsubscribe(): void {
    while (this.feeds.size > 0) this.feeds.shift()!.subscriber.unsubscribe();
  }
}

/** One subscription of a merge: to its source, or to an inner stream. */
class Feed implements Observer<unknown>, Linked<Feed> {
  list: LinkedList<Feed> | undefined = undefined;
  ahead: Feed | undefined = undefined;
  behind: Feed | undefined = undefined;
  readonly subscriber: Subscriber<unknown> = subscriberFor(this);

  constructor(
    private readonly merge: Pick<Merge<never, never>, "target" | "remove">,
    private readonly receiver: Pick<Observer<unknown>, "next">,
  ) {}

  next(value: unknown): void {
    try {
      this.receiver.next(value);
    } catch (error) {
      this.error(error);
    }
  }

  error(error: unknown): void {
    this.merge.target.error(error);
  }

  complete(): void {
    this.subscriber.unsubscribe();
    this.merge.remove(this);
  }
}
