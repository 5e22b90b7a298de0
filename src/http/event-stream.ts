import type { Observable, Subscription } from "rxjs";
import { KEEP_ALIVE } from "../client/wire/protocol.js";

const HEADERS = {
  "content-type": "text/event-stream",
  // `no-transform` keeps compression from holding events back, and the last header does so in nginx.
  "cache-control": "no-store, no-transform",
  "x-accel-buffering": "no",
};

const encoder = new TextEncoder();

/** One event. `data` has no line break. */
export const event = (data: string): string => `data: ${data}\n\n`;

export interface EventWriter<T> {
  /** The events that bring a reader from what it was `sent`, if anything, to `latest`. May be empty. */
  next(latest: T, sent: T | undefined): string;
  /** The last events, after the source or `next` has failed. */
  error(error: unknown): string;
  /** The last events, after the source has completed and its last value is sent. */
  complete?(): string;
  readonly headers?: Readonly<Record<string, string>>;
}

/**
 * Server-sent events from a stream of states. Nothing is queued: events are written when the reader
 * asks for more, from the latest state, so one that is slow or stuck holds two states and no more.
 * The source is subscribed to at the first read, and left when the reader leaves.
 */
export function eventStream<T>(
  request: Request,
  source$: Observable<T>,
  writer: EventWriter<T>,
): Response {
  let controller: ReadableStreamDefaultController<Uint8Array>;
  let subscription: Subscription | undefined;
  let keepAlive: ReturnType<typeof setInterval> | undefined;
  let latest: T | undefined;
  let sent: T | undefined;
  let ending: (() => string) | undefined;
  let isWanted = false;
  let isOver = false;

  function write(text: string): void {
    if (text === "") return;
    isWanted = false;
    controller.enqueue(encoder.encode(text));
  }

  function stop(): void {
    isOver = true;
    clearInterval(keepAlive);
    subscription?.unsubscribe();
    request.signal.removeEventListener("abort", close);
  }

  function close(): void {
    if (isOver) return;
    stop();
    controller.close();
  }

  function flush(): void {
    if (!isWanted || isOver) return;
    let text = "";
    try {
      const before = sent;
      sent = latest;
      if (latest !== before) text = writer.next(latest!, before);
    } catch (error) {
      ending = () => writer.error(error);
    }
    write(text + (ending?.() ?? ""));
    if (ending) close();
  }

  function open(): void {
    if (request.signal.aborted) return close();
    request.signal.addEventListener("abort", close);
    keepAlive = setInterval(() => {
      if (isWanted) write(":\n\n");
    }, KEEP_ALIVE);
    subscription = source$.subscribe({
      next(value) {
        latest = value;
        flush();
      },
      error(error: unknown) {
        ending = () => writer.error(error);
        flush();
      },
      complete() {
        ending = () => writer.complete?.() ?? "";
        flush();
      },
    });
    if (isOver) subscription.unsubscribe();
  }

  const body = new ReadableStream<Uint8Array>(
    {
      start(given) {
        controller = given;
      },
      pull() {
        isWanted = true;
        if (keepAlive === undefined) open();
        else flush();
      },
      cancel: stop,
    },
    { highWaterMark: 0 },
  );
  return new Response(body, { headers: { ...HEADERS, ...writer.headers } });
}
