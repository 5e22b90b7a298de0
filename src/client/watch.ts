import { createParser } from "eventsource-parser";
import {
  Observable,
  concatWith,
  defer,
  distinctUntilChanged,
  filter,
  map,
  repeat,
  retry,
  switchMap,
  take,
  throwError,
  timer,
} from "rxjs";
import { GraphError } from "../shared/graph-error.js";
import { isHidden$ } from "./hidden-tab.js";
import { keepIdentity } from "./keep-identity.js";
import { backoff, mayPass, request, requestFailed, type ConnectOptions } from "./request.js";
import { applyPatch } from "./wire/patch.js";
import { KEEP_ALIVE, decodeUpdate, type RemoteProgress } from "./wire/protocol.js";

/** A connection that has missed this many keep-alives is dead, whatever the socket says. */
const MAX_SILENCE = 9 * KEEP_ALIVE;

/** A hidden tab keeps no connection, but takes a snapshot this often. */
const GLANCE_EVERY = 15_000;

/** Reads the data of each event until the stream ends, breaks, goes silent or is aborted. */
async function readEvents(
  url: string,
  options: ConnectOptions,
  connection: AbortController,
  onData: (data: string) => void,
): Promise<void> {
  const { signal } = connection;
  let silence: ReturnType<typeof setTimeout> | undefined;
  const expectMore = () => {
    clearTimeout(silence);
    silence = setTimeout(() => connection.abort(), MAX_SILENCE);
  };
  signal.addEventListener("abort", () => clearTimeout(silence));
  try {
    expectMore();
    const response = await request(url, options, "text/event-stream", { signal });
    const reader = response.body!.getReader();
    // A `fetch` of the user's own may not heed the signal.
    const cancel = () => void reader.cancel().catch(() => {});
    if (signal.aborted) return cancel();
    signal.addEventListener("abort", cancel);

    const parser = createParser({ onEvent: ({ data }) => onData(data) });
    const decoder = new TextDecoder();
    for (let read; !(read = await reader.read()).done && !signal.aborted;) {
      expectMore();
      parser.feed(decoder.decode(read.value, { stream: true }));
    }
  } finally {
    connection.abort();
  }
}

/** The data of one connection's events. */
const connection$ = (url: string, options: ConnectOptions) =>
  new Observable<string>((subscriber) => {
    const connection = new AbortController();
    readEvents(url, options, connection, (data) => subscriber.next(data)).then(
      () => subscriber.complete(),
      (error: unknown) => subscriber.error(error),
    );
    return () => connection.abort();
  });

/** A thread's progress, over as many connections as it takes. Only a lasting refusal ends it. */
export const watch$ = (
  url: string,
  options: ConnectOptions,
  onConnected: (isConnected: boolean) => void,
): Observable<RemoteProgress> =>
  defer(() => {
    let progress: RemoteProgress | undefined;
    let failures = 0;
    let began = 0;

    function progressAfter(data: string): RemoteProgress {
      const update = decodeUpdate(data);
      if ("failure" in update) {
        throw new GraphError(update.failure.code, `${url} cannot be read. See the server's log.`);
      } else if ("snapshot" in update) {
        progress = keepIdentity(progress, update.snapshot);
        onConnected(true);
      } else if ("patch" in update) {
        progress = applyPatch(progress, update.patch) as RemoteProgress;
      }
      return progress!;
    }

    function afterBreak(error: unknown): Observable<unknown> {
      // Anything else, such as a patch that does not fit, is mended by a new snapshot.
      if (error instanceof GraphError && !mayPass(error)) throw error;
      // A server that drops each connection at once must not be called in a tight loop.
      if (Date.now() - began > 2000) failures = 0;
      onConnected(false);
      return timer(backoff(failures++));
    }

    const live$ = defer(() => {
      began = Date.now();
      return connection$(url, options);
    }).pipe(
      map(progressAfter),
      concatWith(throwError(() => requestFailed(url, "broke off"))),
      retry({ delay: afterBreak }),
    );
    const glances$ = live$.pipe(take(1), repeat({ delay: GLANCE_EVERY }));

    return isHidden$.pipe(
      switchMap((isHidden) => {
        if (!isHidden) return live$;
        return progress ? timer(GLANCE_EVERY).pipe(switchMap(() => glances$)) : glances$;
      }),
      filter(Boolean),
      distinctUntilChanged(),
    );
  });
