import {
  concatMap,
  debounceTime,
  groupBy,
  ignoreElements,
  last,
  merge,
  mergeMap,
  takeUntil,
  tap,
  type GroupedObservable,
  type Observable,
} from "rxjs";
import { messages$, type Feed, type Messenger, type Signal } from "../journal/feed.js";
import {
  INTEREST_LASTS,
  WATCHED,
  decodeInterest,
  encodeSignal,
  joinSignals,
  topicOf,
} from "./messages.js";

/** More than this is not held for a slow server. A watcher that finds a gap asks anew. */
const MAX_UNSENT = 10_000;

/** A watcher in another process has named a run. */
interface Request {
  readonly runId: string;
  readonly isNew: boolean;
}

/**
 * An owner's way to the watchers in other processes, for as long as it is subscribed to. It publishes
 * nothing of a run that nobody has named lately.
 */
export const relay$ = (feed: Feed, messenger: Messenger): Observable<never> =>
  messages$(messenger, WATCHED).pipe(
    concatMap((text) => requestsIn(text, feed)),
    groupBy(({ runId }) => runId, { duration: debounceTime<Request>(INTEREST_LASTS) }),
    mergeMap((requests$) =>
      signalsFor$(requests$, feed).pipe(tap(sender(messenger, topicOf(requests$.key)))),
    ),
    ignoreElements(),
  );

function requestsIn(text: string | undefined, feed: Feed): Request[] {
  const interest = text === undefined ? undefined : decodeInterest(text);
  if (!interest || interest.from === feed.id || !Array.isArray(interest.runIds)) return [];
  return interest.runIds.map((runId: string) => ({ runId, isNew: interest.isNew }));
}

/** A run's own signals for as long as it is asked for, and an answer to each request. */
function signalsFor$(
  requests$: GroupedObservable<string, Request>,
  feed: Feed,
): Observable<Signal> {
  const answers$ = requests$.pipe(
    concatMap(({ runId, isNew }, earlier): Signal[] => {
      const source = feed.sources.get(runId);
      if (!source) return [];
      // Even a brief bulletin shows a watcher whether it has missed the last tokens.
      if (earlier > 0 && !isNew) return [source.bulletin(true)];
      // Who lacks the news may lack the commits before it too.
      return [source.bulletin(false), "changed"];
    }),
  );
  return merge(feed.runs.listen$(requests$.key).pipe(takeUntil(requests$.pipe(last()))), answers$);
}

/** Signals that come while a message is on its way go together in the next. */
function sender(messenger: Messenger, topic: string): (signal: Signal) => void {
  const unsent: string[] = [];
  let isSending = false;

  async function flush(): Promise<void> {
    isSending = true;
    while (unsent.length > 0) await messenger.publish(topic, joinSignals(unsent.splice(0)));
    isSending = false;
  }

  return (signal) => {
    if (unsent.length < MAX_UNSENT) unsent.push(encodeSignal(signal));
    if (!isSending) void flush();
  };
}
