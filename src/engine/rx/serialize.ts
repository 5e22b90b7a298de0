import { Observable, takeWhile } from "rxjs";
import { Trampoline } from "./trampoline.js";

/** Lets each notification finish before the next begins: whoever hears of one may cause another. */
export const serialize = <T>(source$: Observable<T>): Observable<T> =>
  new Observable((subscriber) => {
    const inOrder = new Trampoline();
    const pass = (value: T): boolean => {
      inOrder.push(subscriber.next, value, subscriber);
      return !subscriber.closed;
    };
    return source$.pipe(takeWhile(pass)).subscribe({
      error: (error) => inOrder.push(() => subscriber.error(error)),
      complete: () => inOrder.push(() => subscriber.complete()),
    });
  });
