import { takeWhile, type Observable, type Observer, type TeardownLogic } from "rxjs";
import { unsubscribeQuietly } from "./sources.js";
import { Trampoline } from "./trampoline.js";

/**
 * Subscribes to a user's stream, until `observer` is closed. Each notification finishes before the
 * next begins, since whoever hears of one may cause another.
 */
export function followInOrder<T>(
  source$: Observable<T>,
  observer: Observer<T> & { readonly closed: boolean },
): TeardownLogic {
  const inOrder = new Trampoline();
  const pass = (value: T): boolean => {
    inOrder.push(observer.next, value, observer);
    return !observer.closed;
  };
  const subscription = takeWhile(pass)(source$).subscribe({
    error: (error) => inOrder.push(observer.error, error, observer),
    complete: () => inOrder.push(observer.complete, undefined, observer),
  });
  return () => unsubscribeQuietly(subscription);
}
