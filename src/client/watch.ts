import { createParser } from "eventsource-parser";
import { Observable } from "rxjs";
import { GraphError } from "../shared/graph-error.js";
import { keepIdentity } from "./keep-identity.js";
import { backoff, mayPass, request, type ConnectOptions } from "./request.js";
import { applyPatch } from "./wire/patch.js";
import { KEEP_ALIVE, decodeUpdate, type RemoteProgress } from "./wire/protocol.js";

/** A connection that has missed this many keep-alives is dead, whatever the socket says. */
const MAX_SILENCE = 9 * KEEP_ALIVE;

/** Reads the data of each event until the stream ends, breaks, goes silent or is aborted. */
async function readEvents(
  url: string,
  options: ConnectOptions,
  connection: AbortController,
  onData: (data: string) => void,
): Promise<void> {
  const { signal } = connection;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const expectMore = () => {
    clearTimeout(timer);
    timer = setTimeout(() => connection.abort(), MAX_SILENCE);
  };
  signal.addEventListener("abort", () => clearTimeout(timer));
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

/** A thread's progress, over as many connections as it takes. Only a lasting refusal ends it. */
export const watch$ = (
  url: string,
  options: ConnectOptions,
  onConnected: (isConnected: boolean) => void,
): Observable<RemoteProgress> =>
  new Observable((subscriber) => {
    let progress: RemoteProgress | undefined;
    let connection: AbortController;
    let retry: ReturnType<typeof setTimeout> | undefined;
    let failures = 0;

    function onData(data: string): void {
      if (subscriber.closed) return;
      const update = decodeUpdate(data);
      const before = progress;
      if ("failure" in update) {
        throw new GraphError(update.failure.code, `${url} cannot be read. See the server's log.`);
      } else if ("snapshot" in update) {
        progress = keepIdentity(progress, update.snapshot);
        onConnected(true);
      } else if ("patch" in update) {
        progress = applyPatch(progress, update.patch) as RemoteProgress;
      }
      if (progress !== before) subscriber.next(progress!);
    }

    async function open(): Promise<void> {
      const began = Date.now();
      try {
        await readEvents(url, options, (connection = new AbortController()), onData);
      } catch (error) {
        // Anything else, such as a patch that does not fit, is mended by a new snapshot.
        if (error instanceof GraphError && !mayPass(error)) subscriber.error(error);
      }
      if (subscriber.closed) return;
      // A server that drops each connection at once must not be called in a tight loop.
      if (Date.now() - began > 2000) failures = 0;
      retry = setTimeout(() => void open(), backoff(failures++));
      onConnected(false);
    }

    void open();
    return () => {
      clearTimeout(retry);
      connection.abort();
      onConnected(false);
    };
  });
