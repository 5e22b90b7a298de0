import { Observable, type Observer, type OperatorFunction, type Subscriber } from "rxjs";
import { LinkedList, type Linked } from "./linked-list.js";

/**
 * `mergeMap`, for thousands of inner streams at once. RxJS's own keeps them in an array that it
 * searches whenever one ends, so that a fan-out takes quadratic time.
 */
export const mergeMapWide =
  <In, Out>(project: (value: In) => Observable<Out>): OperatorFunction<In, Out> =>
  (source$) =>
    new Observable((subscriber) => {
      const merge = new Merge(subscriber);
      subscriber.add(merge);
      merge.follow(source$, {
        next(value) {
          try {
            const inner$ = project(value);
            if (!subscriber.closed) merge.follow(inner$, subscriber);
          } catch (error) {
            subscriber.error(error);
          }
        },
      });
    });

/** The streams that feed one subscriber, which completes when the last of them has. */
class Merge<Out> {
  private readonly feeds = new LinkedList<Feed>();
  private starting: Feed | undefined = undefined;

  /**
   * `subscribe` gives its subscription only on return, too late to stop a stream that is at work
   * synchronously. Subscribing through this hands the feed its subscriber first.
   */
  private readonly starter$ = new Observable<unknown>((subscriber) => {
    const feed = this.starting!;
    this.starting = undefined;
    feed.start(subscriber);
  });

  constructor(readonly target: Subscriber<Out>) {}

  follow<T>(source$: Observable<T>, receiver: Pick<Observer<T>, "next">): void {
    const feed = new Feed(this, source$, receiver as Observer<unknown>);
    this.feeds.add((this.starting = feed));
    this.starter$.subscribe(feed);
  }

  remove(feed: Feed): void {
    this.feeds.remove(feed);
    if (this.feeds.size === 0) this.target.complete();
  }

  unsubscribe(): void {
    for (const feed of this.feeds.takeAll()) feed.stop();
  }
}

class Feed implements Observer<unknown>, Linked<Feed> {
  list: LinkedList<Feed> | undefined = undefined;
  ahead: Feed | undefined = undefined;
  behind: Feed | undefined = undefined;
  private subscriber: Subscriber<unknown> | undefined = undefined;

  constructor(
    private readonly merge: Pick<Merge<never>, "target" | "remove">,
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
