import { Observable, type Observer, type Subscription } from "rxjs";

/** As `owner.add(source$.subscribe(observer))`, in time to stop a source that is at work synchronously. */
export function subscribeWithin<T>(
  owner: Subscription,
  source$: Observable<T>,
  observer: Observer<T>,
): void {
  new Observable<T>((subscriber) => {
    owner.add(subscriber);
    source$.subscribe(subscriber);
  }).subscribe(observer);
}
