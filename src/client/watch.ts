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
  scan,
  switchMap,
  take,
  tap,
  throwError,
  timer,
} from "rxjs";
import { IdentityKeeper } from "../durable/format/keep-identity.js";
import { applyPatch } from "../durable/format/patch.js";
import { GraphError } from "../shared/graph-error.js";
import { isHidden$ } from "./hidden-tab.js";
import { backoff, isTransient, request, requestFailed, type ConnectOptions } from "./request.js";
import {
  KEEP_ALIVE,
  PROTOCOL,
  decodeUpdate,
  patchOf,
  type RemoteProgress,
  type Update,
} from "./wire/protocol.js";

/** A connection that has missed this many keep-alives is dead, whatever the socket says. */
const MAX_SILENCE = 9 * KEEP_ALIVE;

/** A hidden tab keeps no connection, but takes a snapshot this often. */
const HIDDEN_POLL_INTERVAL = 15_000;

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
    const response = await request(`${url}?protocol=${PROTOCOL}`, options, "text/event-stream", {
      signal,
    });
    const reader = response.body!.getReader();
    // A `fetch` of the user's own may not heed the signal.
    const cancel = () => {
      reader.cancel().catch(() => {});
    };
    if (signal.aborted) return cancel();
    signal.addEventListener("abort", cancel);

    const parser = createParser({ onEvent: ({ data }) => onData(data) });
    const decoder = new TextDecoder();
    while (true) {
      const { done, value } = await reader.read();
      if (done || signal.aborted) return;
      expectMore();
      parser.feed(decoder.decode(value, { stream: true }));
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

function progressAfter(url: string, before: RemoteProgress | undefined, update: Update) {
  if ("snapshot" in update) return new IdentityKeeper().keep(before, update.snapshot);
  if ("patch" in update) return applyPatch(before, patchOf(update)) as RemoteProgress;
  if (!("failure" in update)) return before;
  throw new GraphError(update.failure.code, `${url} cannot be read. See the server's log.`);
}

/** A thread's progress, over as many connections as it takes. Only a lasting refusal ends it. */
export const watch$ = (
  url: string,
  options: ConnectOptions,
  onConnected: (isConnected: boolean) => void,
): Observable<RemoteProgress> =>
  defer(() => {
    /** Each connection goes on from this, so that its snapshot keeps what has not changed. */
    let latest: RemoteProgress | undefined;
    let failures = 0;
    let connectedAt = 0;

    function afterBreak(error: unknown): Observable<unknown> {
      // Anything else, such as a patch that does not fit, is mended by a new snapshot.
      if (error instanceof GraphError && !isTransient(error)) throw error;
      // A server that drops each connection at once must not be called in a tight loop.
      if (Date.now() - connectedAt > 2000) failures = 0;
      onConnected(false);
      return timer(backoff(failures++));
    }

    const live$ = defer(() => {
      connectedAt = Date.now();
      return connection$(url, options).pipe(
        map(decodeUpdate),
        tap((update) => {
          if ("snapshot" in update) onConnected(true);
        }),
        scan((progress, update) => progressAfter(url, progress, update), latest),
      );
    }).pipe(
      filter((progress) => progress !== undefined),
      tap((progress) => {
        latest = progress;
      }),
      concatWith(throwError(() => requestFailed(url, "broke off"))),
      retry({ delay: afterBreak }),
    );
    const polled$ = live$.pipe(take(1), repeat({ delay: HIDDEN_POLL_INTERVAL }));

    return isHidden$.pipe(
      switchMap((isHidden) => {
        if (!isHidden) return live$;
        return latest ? timer(HIDDEN_POLL_INTERVAL).pipe(switchMap(() => polled$)) : polled$;
      }),
      distinctUntilChanged(),
    );
  });
