import {
  BehaviorSubject,
  Subject,
  materialize,
  takeUntil,
  type Observable,
  type ObservableNotification,
} from "rxjs";

/** The source is held back when so many values are unread, until half of them have been read. */
const MAX_UNREAD = 1000;

/**
 * A stream as an async iterator that subscribes on the first `next`. Unlike a generator's, its
 * `return` unsubscribes at once, also while a `next` is waiting. `start` is given the stream that
 * says whether the reader is too far behind.
 */
export function toAsyncIterable<T>(
  start: (isBehind$: Observable<boolean>) => Observable<T>,
): AsyncIterableIterator<T> {
  const stop$ = new Subject<void>();
  const isBehind$ = new BehaviorSubject(false);
  let unread: ObservableNotification<T>[] = [];
  let backlog = 0;
  let isStopped = false;
  let wake = () => {};

  async function* read(): AsyncGenerator<T> {
    start(isBehind$)
      .pipe(takeUntil(stop$), materialize())
      .subscribe((notification) => {
        unread.push(notification);
        backlog++;
        if (backlog >= MAX_UNREAD && !isBehind$.value) isBehind$.next(true);
        wake();
      });
    for (;;) {
      if (unread.length === 0) await new Promise<void>((resolve) => (wake = resolve));
      const batch = unread;
      unread = [];
      for (const notification of batch) {
        if (isStopped || notification.kind === "C") return;
        if (notification.kind === "E") throw notification.error;
        backlog--;
        if (backlog <= MAX_UNREAD / 2 && isBehind$.value) isBehind$.next(false);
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
