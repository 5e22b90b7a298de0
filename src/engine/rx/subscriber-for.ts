import { Observable, type Observer, type Subscriber } from "rxjs";

let newest: Subscriber<unknown> | undefined;

/** One Observable for all calls, since a step would otherwise pay for a closure and an Observable. */
const subscribers$ = new Observable<never>((subscriber) => {
  newest = subscriber;
});

/**
 * A `Subscriber` that passes on to `observer`. `subscribe` gives its subscription only on return,
 * too late to stop a stream that is at work synchronously. This one is known before it is subscribed.
 */
export function subscriberFor<T>(observer: Partial<Observer<T>>): Subscriber<T> {
  subscribers$.subscribe(observer);
  const subscriber = newest!;
  newest = undefined;
  return subscriber;
}
