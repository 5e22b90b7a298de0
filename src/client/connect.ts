import { BehaviorSubject, ReplaySubject, defer, finalize, share, type Observable } from "rxjs";
import type { Graph } from "../api/graph.js";
import type { ThreadInfo, ThreadListOptions } from "../durable/index.js";
import { GraphError } from "../shared/graph-error.js";
import { aCount, anObject, checkOptions } from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import { Outage } from "./outage.js";
import { Outbox, type Unsent } from "./outbox.js";
import { requestJson, toJson } from "./request-json.js";
import { checkedBase, type ConnectOptions } from "./request.js";
import { watch$ } from "./watch.js";
import type { RemoteProgress } from "./wire/protocol.js";

/** A thread on a server. */
export interface RemoteThread<State = Values, Input = Values> {
  readonly id: string;
  /** The progress now, then at each change. Subscribers share one connection, which mends itself. */
  readonly progress$: Observable<RemoteProgress<State>>;
  /** Whether `progress$` is connected: now, then at each change. */
  readonly connected$: Observable<boolean>;
  /** The sends that an outage or a slow network holds up, for a page to show: now, then at each change. */
  readonly unsent$: Observable<readonly Unsent<Input>[]>;
  /** Starts or steers a run, and gives an id once the input is stored. The same `id` twice counts once. */
  send(input: Input, options?: { readonly id?: string | undefined }): Promise<string>;
  /** Answers by interrupt id. A run that the server made with `start` must be named. */
  answer(answers: Values, options?: { readonly runId?: string | undefined }): Promise<void>;
  /** Gives a notice to the run that holds the thread. The same `id` twice is one notice. */
  notify(
    name: string,
    value?: unknown,
    options?: { readonly id?: string | undefined },
  ): Promise<void>;
  /** Cancels the run that holds the thread, also one that has only just been sent. False if none does. */
  cancel(): Promise<boolean>;
}

/** What `connect` gives. */
export interface Client<State = Values, Input = Values> {
  /** A conversation, by its id. While its progress is watched, the same id gives the same object. */
  thread(threadId: string): RemoteThread<State, Input>;
  /** This client's threads, the latest first. The server says which those are. */
  threads(options?: Omit<ThreadListOptions, "metadata">): Promise<ThreadInfo[]>;
}

type AnyGraph = Pick<Graph<StateDefinition>, "describe">;

type DefinitionOf<Served> =
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- any context and chunk will do
  Served extends Graph<infer State, infer _Context, infer _Chunk>
    ? State
    : Extract<Served, StateDefinition>;

/** Over five to ten seconds, which outlasts a server's restart. */
const RETRIES = 5;

/** `crypto.randomUUID` is missing on a page that is not served over HTTPS. */
const newId = (): string => crypto.getRandomValues(new Uint32Array(4)).join("-");

function pathOf(threadId: unknown): string {
  // A URL cannot hold the first three as a segment.
  if (typeof threadId === "string" && !/^\.{0,2}$|\p{Surrogate}/u.test(threadId))
    return `threads/${encodeURIComponent(threadId)}`;
  const message = `A thread's id must be well-formed text other than "", "." and "..".`;
  throw new GraphError("INVALID_OPTION", message);
}

/**
 * A client of `serve`, for browsers and servers. It needs only the type of the state or of the
 * graph, and as a second type, the names of the fields that the server exposes.
 *
 * @example
 * const chat = connect<typeof State>("/api").thread("ticket-7");
 * chat.progress$.subscribe(({ state }) => show(state.messages));
 * await chat.send({ messages: { role: "user", content: "Hi" } });
 */
export function connect<
  Served extends StateDefinition | AnyGraph = StateDefinition<Values, Values>,
  Exposed extends keyof StateOf<DefinitionOf<Served>> = keyof StateOf<DefinitionOf<Served>>,
>(
  url: string | URL,
  options?: ConnectOptions,
): Client<Pick<StateOf<DefinitionOf<Served>>, Exposed>, DeltaOf<DefinitionOf<Served>>>;
export function connect(url: string | URL, options: ConnectOptions = {}): Client {
  const base = checkedBase("connect()", url, options);
  const watched = new Map<string, RemoteThread>();
  const outage = new Outage();
  const outbox = new Outbox(outage);

  function threadOf(threadId: string): RemoteThread {
    const address = base + pathOf(threadId);
    const connected$ = new BehaviorSubject(false);
    const onConnected = (now: boolean) => {
      outage.note(thread, now ? "up" : "down");
      if (now !== connected$.value) connected$.next(now);
    };
    const call = <T>(action: string, json: string, retries = RETRIES) =>
      requestJson<T>(`${address}/${action}`, options, json, retries, outage);

    const thread: RemoteThread = {
      id: threadId,
      connected$: connected$.asObservable(),
      unsent$: outbox.unsent$(address),
      progress$: defer(() => {
        watched.set(threadId, thread);
        return watch$(address, options, onConnected);
      }).pipe(
        finalize(() => {
          if (watched.get(threadId) === thread) watched.delete(threadId);
          onConnected(false);
          outage.note(thread, "left");
        }),
        share({ connector: () => new ReplaySubject(1) }),
      ),

      async send(input, { id = newId() } = {}) {
        const json = toJson({ input, id });
        const deliver = async () => (await call<{ runId: string }>("send", json)).runId;
        return outbox.send(address, { id, input }, deliver);
      },
      async answer(answers, { runId } = {}) {
        await call("answer", toJson({ answers, runId }));
      },
      async notify(name, value, { id = newId() } = {}) {
        await call("notify", toJson({ name, value, id }));
      },
      // Never retried: by then another run may hold the thread.
      async cancel() {
        await outbox.beforeCancel(address);
        return (await call<{ cancelled: boolean }>("cancel", "{}", 0)).cancelled;
      },
    };
    return thread;
  }

  async function threads(page: ThreadListOptions = {}): Promise<ThreadInfo[]> {
    checkOptions("threads()", page, { after: anObject, limit: aCount });
    const { after, limit } = page;
    const query = new URLSearchParams({
      ...(limit !== undefined && { limit: `${limit}` }),
      ...(after && { afterId: after.id, afterTime: `${after.updatedAt}` }),
    });
    const address = `${base}threads?${query.toString()}`;
    const found = await requestJson<{ threads: ThreadInfo[] }>(
      address,
      options,
      undefined,
      RETRIES,
      outage,
    );
    return found.threads;
  }

  return { thread: (threadId) => watched.get(threadId) ?? threadOf(threadId), threads };
}
