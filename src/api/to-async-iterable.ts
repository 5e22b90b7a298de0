import {
  Subject,
  materialize,
  takeUntil,
  type Observable,
  type ObservableNotification,
} from "rxjs";

/**
 * A stream as an async iterator that subscribes on the first `next`. Unlike a generator's, its
 * `return` unsubscribes at once, also while a `next` is waiting.
 */
export function toAsyncIterable<T>(source$: Observable<T>): AsyncIterableIterator<T> {
  const stop$ = new Subject<void>();
  let unread: ObservableNotification<T>[] = [];
  let isStopped = false;
  let wake = () => {};

  async function* read(): AsyncGenerator<T> {
    source$.pipe(takeUntil(stop$), materialize()).subscribe((notification) => {
      unread.push(notification);
      wake();
    });
    for (;;) {
      if (unread.length === 0) await new Promise<void>((resolve) => (wake = resolve));
      const batch = unread;
      unread = [];
      for (const notification of batch) {
        if (isStopped || notification.kind === "C") return;
        if (notification.kind === "E") throw notification.error;
        yield notification.value;
      }
    }
  }

  const reader = read();
  return {
    next: () => reader.next(),
    return(value) {
      isStopped = true;
      stop$.next();
      return reader.return(value);
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
