import { Observable, type Observer, type OperatorFunction, type Subscriber } from "rxjs";
import { LinkedList, type Linked } from "./linked-list.js";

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
    const feed = new Feed(this, source$, receiver as Observer<unknown>);
    this.feeds.add((starting = feed));
    starter$.subscribe(feed);
  }

  remove(feed: Feed): void {
    this.feeds.remove(feed);
    if (this.feeds.size === 0) this.target.complete();
  }

  unsubscribe(): void {
    for (let feed; (feed = this.feeds.shift());) feed.stop();
  }
}

let starting: Feed | undefined;

/**
 * `subscribe` gives its subscription only on return, too late to stop a stream that is at work
 * synchronously. Subscribing through this hands the feed that is `starting` its subscriber first.
 */
const starter$ = new Observable<unknown>((subscriber) => {
  const feed = starting!;
  starting = undefined;
  feed.start(subscriber);
});

class Feed implements Observer<unknown>, Linked<Feed> {
  list: LinkedList<Feed> | undefined = undefined;
  ahead: Feed | undefined = undefined;
  behind: Feed | undefined = undefined;
  private subscriber: Subscriber<unknown> | undefined = undefined;

  constructor(
    private readonly merge: Pick<Merge<never, never>, "target" | "remove">,
    private source$: Observable<unknown> | undefined,
    private readonly receiver: Pick<Observer<unknown>, "next">,
  ) {}

  start(subscriber: Subscriber<unknown>): void {
    const source$ = this.source$!;
    this.source$ = undefined;
    source$.subscribe((this.subscriber = subscriber));
  }

  stop(): void {
    this.subscriber!.unsubscribe();
  }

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
    this.stop();
    this.merge.remove(this);
  }
}
