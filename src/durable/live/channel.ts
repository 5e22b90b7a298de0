import {
  Subject,
  concatMap,
  defer,
  exhaustMap,
  finalize,
  ignoreElements,
  interval,
  merge,
  share,
  type Observable,
} from "rxjs";
import { messages$, type Feed, type Messenger, type Signal } from "../journal/feed.js";
import { RENEW_EVERY, WATCHED, decodeSignals, encodeInterest, topicOf } from "./messages.js";

/** The watchers' way to the owners in other processes. It may lose signals, and it never fails. */
export interface Channel {
  /** A run's signals, the first of which says what is in flight. */
  signals$(runId: string): Observable<Signal>;
  /** Asks anew for what is in flight. */
  ask(runId: string): void;
  /** Whether an answer can be expected at all. */
  reachesOthers(): boolean;
}

export function channelOver(
  messenger: Messenger,
  feed: Feed,
  reachesOthers: () => boolean,
): Channel {
  const watches = new Set<{ readonly runId: string }>();
  const announce = (runIds: string[], isNew: boolean) =>
    messenger.publish(WATCHED, encodeInterest({ from: feed.id, runIds, isNew }));
  const ask = (runId: string) => void announce([runId], true);
  const watched = () => [...new Set(Array.from(watches, ({ runId }) => runId))];
  // Renewals must not pile up for a server that is connected but silent.
  const renewals$ = interval(RENEW_EVERY).pipe(
    exhaustMap(() => announce(watched(), false)),
    ignoreElements(),
    share(),
  );

  const signals$ = (runId: string) =>
    defer(() => {
      const watch = { runId };
      watches.add(watch);
      const connected$ = new Subject<void>();
      const received$ = messages$(messenger, topicOf(runId)).pipe(
        concatMap((text) => {
          if (text !== undefined) return decodeSignals(text);
          connected$.next();
          ask(runId);
          return [];
        }),
      );
      return merge(connected$.pipe(exhaustMap(() => renewals$)), received$).pipe(
        finalize(() => watches.delete(watch)),
      );
    });

  return { signals$, ask, reachesOthers };
}
