import type { Graph } from "../api/graph.js";
import { RUN_OPTIONS, aSignal, type RunLimits, type RunOptions } from "../api/run-options.js";
import type { Middleware } from "../engine/index.js";
import { isSubgraph, type Plan } from "../plan/plan.js";
import { GraphError } from "../shared/graph-error.js";
import { aLock, type LockOption } from "../shared/lock.js";
import { anId, isText } from "../shared/ids.js";
import * as is from "../shared/options.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import { didYouMean, quote, sketch } from "../shared/wording.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import type { Retention, RunIdentity } from "./read/host.js";
import { STORE_METHODS } from "./store/store-failure.js";
import type { Breakpoints } from "./format/entries.js";
import type { Metadata, Store } from "./store/store.js";

/** The options of `durable`. */
export interface DurableOptions<
  State extends StateDefinition = StateDefinition<Values>,
  Context = unknown,
> {
  readonly store: Store;
  /** The graph's earlier versions, the oldest first, for the runs that are still on them. */
  readonly previous?: readonly Pick<Graph<StateDefinition>, "describe">[] | undefined;
  /** Nodes, at any depth, before whose steps a run pauses. */
  readonly pauseBefore?: Breakpoints | undefined;
  /** The most that one step may store. 64 MiB by default. */
  readonly maxStepBytes?: number | undefined;
  /** Milliseconds between looks at the store, for what other processes do and for timers. 200 by default. */
  readonly pollInterval?: number | undefined;
  /**
   * Milliseconds for which a run stays this process's without a sign of life from it, and for which a
   * commit is tried again while the store is down. 30,000 by default.
   */
  readonly lease?: number | undefined;
  /** Middleware around every attempt of every run, inside that of a call. */
  readonly use?: readonly Middleware<StateOf<State>, Context>[] | undefined;
  /** The `context` of each run whose caller gives none, or a function that makes it. */
  readonly context?: Context | ((run: RunIdentity) => Context | PromiseLike<Context>);
  /** A `RunQueue`, whose workers then do all the work in the background. */
  readonly queue?: { requeue(): Promise<number> } | undefined;
  /** With `false`, this process only stores what it is given, and leaves the steps to one that works. */
  readonly background?: boolean | undefined;
  /** Milliseconds after which `work()` deletes the runs that have ended so. By default all are kept. */
  readonly retain?: Retention | undefined;
  /** Hears of trouble that reaches no caller. `console.error` by default. */
  readonly onError?: ((error: GraphError) => void) | undefined;
}

/** How a new run takes its turn on a thread, and how it is found again. */
export interface TurnOptions {
  /** On a busy thread: be refused (the default), wait in line, cancel the runs ahead, or join the run at a `steerable` node. */
  readonly ifBusy?: "reject" | "enqueue" | "switch" | "steer" | undefined;
  /** Whether the thread keeps what the run wrote, should it fail or be cancelled. */
  readonly keepPartial?: boolean | undefined;
  /** A key, or `{ key, count }`: so many runs with that key go on at once, and the others wait in line. */
  readonly lock?: LockOption | undefined;
  /** Labels, by which `list` finds the run. */
  readonly metadata?: Metadata | undefined;
}

/** The options of `thread.send`. */
export interface SendOptions extends RunLimits, TurnOptions {
  /** A UUID by default. The same id twice is one run, with the first input. */
  readonly runId?: string | undefined;
  /** Takes the place of `durable`'s. */
  readonly pauseBefore?: Breakpoints | undefined;
}

/** The options of `submit`: those of `start` that can be stored. */
export interface SubmitOptions<State extends StateDefinition>
  extends SendOptions, Pick<RunOptions<State>, "from"> {
  /** The run starts from this thread's state. */
  readonly threadId?: string | undefined;
}

/** The options of `notify`. */
export interface NotifyOptions {
  /** The same id twice is one notice. */
  readonly id?: string | undefined;
}

/** The options of `work`. */
export interface WorkOptions {
  /** With `false`, a run that has lost its owner is left to a `resume`. */
  readonly recover?: boolean | undefined;
  /** The most runs in the background at once. 100 by default. */
  readonly concurrency?: number | undefined;
}

/** The options of `close`. */
export interface CloseOptions {
  /** Milliseconds after which the steps that are still running are aborted. 25,000 by default. */
  readonly timeout?: number | undefined;
}

interface LiveOptions<State extends StateDefinition, Context, Chunk> extends Omit<
  RunOptions<State, Context, Chunk>,
  "onInterrupt" | "notices" | "from" | "runId"
> {
  /** Takes the place of `durable`'s. Like the limits, a run keeps the one that it began with. */
  readonly pauseBefore?: Breakpoints | undefined;
}

/** The options of `start`. */
export interface StartOptions<State extends StateDefinition, Context = unknown, Chunk = unknown>
  extends
    LiveOptions<State, Context, Chunk>,
    Pick<RunOptions<State>, "from" | "runId">,
    TurnOptions {
  /** The run starts from this thread's last final state. */
  readonly threadId?: string | undefined;
}

/** The options of `resume`. */
export interface ResumeOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> extends LiveOptions<State, Context, Chunk> {
  /** By interrupt id. An interrupt that gets none stays open. */
  readonly answers?: Readonly<Record<string, unknown>> | undefined;
  /** Folded into the run's branches before they go on. It counts once. */
  readonly update?: DeltaOf<State> | undefined;
}

/** The options of `fork`. */
export interface ForkOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> extends LiveOptions<State, Context, Chunk> {
  /** A `stepId` from `history`, or `START` to go on from before the first step. */
  readonly afterStep: string;
  /** Folded in after that step, whose routers and filters then decide again. */
  readonly update?: DeltaOf<State> | undefined;
  /** The new run's id. A UUID by default. */
  readonly runId?: string | undefined;
  /** A thread whose state the fork's result becomes. */
  readonly threadId?: string | undefined;
  /** Labels, over those of the source, which the new run has too. */
  readonly metadata?: Metadata | undefined;
}

/** The options of `threads`. */
export interface ThreadListOptions {
  /** Only threads that have all of these labels. */
  readonly metadata?: Metadata | undefined;
  /** The last thread of the page before. */
  readonly after?: { readonly id: string; readonly updatedAt: number } | undefined;
  /** 100 by default. */
  readonly limit?: number | undefined;
}

export const DEFAULT_THREAD_LIMIT = 100;
export const MAX_WAITING_TURNS = 1000;
export const METADATA = { keys: 32, keyLength: 128, valueLength: 1024 };
export const DEFAULT_POLL_INTERVAL = 200;
export const DEFAULT_LEASE = 30_000;
export const DEFAULT_CLOSE_TIMEOUT = 25_000;
/** A shorter lease could expire between two renewals, on a healthy machine. */
const SHORTEST_LEASE = 100;
/** A registered symbol, under which a `RunQueue` gives its `QueueLink`. */
export const QUEUE_LINK = Symbol.for("rxfabric.queue");

export { anId };

export const aStore = is.required(
  is.expect("a store, such as await sqliteStore(path)", (store) =>
    is.aFunction.accepts((store as Partial<Store> | undefined)?.append),
  ),
);

export function checkStore(store: Store): void {
  const missing = STORE_METHODS.filter((name) => !is.aFunction.accepts(store[name as keyof Store]));
  if (missing.length === 0) return;
  const methods = missing.map((name) => `${name}()`).join(", ");
  const message = `The store lacks ${methods}. Add every method of Store, or use one of rxfabric's stores.`;
  throw new GraphError("INVALID_STORE", message);
}

const aLease = is.expect(
  `a whole number of milliseconds from ${SHORTEST_LEASE} to ${is.MAX_DELAY}, which leaves time to renew it`,
  (length) =>
    Number.isInteger(length) && is.aDelay.accepts(length) && (length as number) >= SHORTEST_LEASE,
);

const aTime = is.expect("a time in epoch milliseconds", Number.isFinite);

export const someAnswers = is.expect("an object of answers by interrupt id", isPlainObject);

const someBreakpoints = is.expect(
  "a list of node names, or true for every node",
  (names) => names === true || (Array.isArray(names) && names.every(is.aName.accepts)),
);

export const DURABLE_OPTIONS = {
  store: aStore,
  previous: is.expect("a list of the graph's earlier versions", Array.isArray),
  pauseBefore: someBreakpoints,
  maxStepBytes: is.aLimit,
  pollInterval: is.aDelay,
  lease: aLease,
  use: is.someMiddleware,
  context: is.anything,
  queue: is.expect(
    "the result of runQueue()",
    (queue) => is.anObject.accepts(queue) && QUEUE_LINK in (queue as object),
  ),
  background: is.aBoolean,
  retain: is.expect("milliseconds by status, such as { done: 86_400_000 }", isPlainObject),
  onError: is.aFunction,
};

const someMetadata = is.expect(
  `a flat object of at most ${METADATA.keys} strings, each of at most ${METADATA.valueLength} ` +
    `characters under a key of at most ${METADATA.keyLength}, with no NUL`,
  (labels) =>
    isPlainObject(labels) &&
    Object.keys(labels).length <= METADATA.keys &&
    Object.entries(labels).every(
      ([key, value]) => isText(key, METADATA.keyLength) && isText(value, METADATA.valueLength),
    ),
);

export const TURN_OPTIONS = {
  ifBusy: is.oneOf("reject", "enqueue", "switch", "steer"),
  keepPartial: is.aBoolean,
  lock: aLock,
  metadata: someMetadata,
};

const {
  onInterrupt: _onInterrupt,
  notices: _notices,
  from,
  runId: _runId,
  ...LIVE_RUN_OPTIONS
} = RUN_OPTIONS;
const LIVE_OPTIONS = { ...LIVE_RUN_OPTIONS, pauseBefore: someBreakpoints };

export const START_OPTIONS = {
  ...LIVE_OPTIONS,
  ...TURN_OPTIONS,
  from: from!,
  runId: anId,
  threadId: anId,
};
export const SEND_OPTIONS = {
  ...is.LIMITS,
  ...TURN_OPTIONS,
  runId: anId,
  pauseBefore: someBreakpoints,
};
export const SUBMIT_OPTIONS = { ...SEND_OPTIONS, from: from!, threadId: anId };
export const CLOSE_OPTIONS = { timeout: is.aDelay };
export const WAIT_OPTIONS = { signal: aSignal };
export const WORK_OPTIONS = { recover: is.aBoolean, concurrency: is.aLimit };
export const RESUME_OPTIONS = { ...LIVE_OPTIONS, answers: someAnswers, update: is.anything };
export const FORK_OPTIONS = {
  ...LIVE_OPTIONS,
  afterStep: is.required(is.aName),
  update: is.anything,
  runId: anId,
  threadId: anId,
  metadata: someMetadata,
};

export const LIST_OPTIONS = {
  graph: anId,
  lock: anId,
  parent: anId,
  metadata: someMetadata,
  order: is.oneOf("oldest", "newest"),
  threadId: anId,
  queue: anId,
  status: is.oneOf("queued", "running", "paused", "done", "failed", "cancelled"),
  since: aTime,
  before: aTime,
  after: anId,
  limit: is.expect(
    "a whole number from 0",
    (limit) => Number.isSafeInteger(limit) && (limit as number) >= 0,
  ),
};

export const THREAD_LIST_OPTIONS = {
  metadata: someMetadata,
  after: is.expect("a thread of an earlier list, with its id and updatedAt", (thread) => {
    const { id, updatedAt } = Object(thread) as Record<string, unknown>;
    return anId.accepts(id) && Number.isSafeInteger(updatedAt);
  }),
  limit: LIST_OPTIONS.limit,
};

export const checkLabels = (labels: unknown): void =>
  checkArgument("label(): the labels", labels, someMetadata);

export function checkArgument(
  what: string,
  value: unknown,
  { wants, accepts }: is.Expectation,
): void {
  if (accepts(value)) return;
  throw new GraphError("INVALID_OPTION", `${what} must be ${wants}, but is ${sketch(value)}.`);
}

export const checkRunId = (runId: unknown): void => checkArgument("A run's id", runId, anId);

export function checkNotice(name: unknown, options: unknown): void {
  checkArgument("notify(): a notice's name", name, anId);
  is.checkOptions("notify()", options, { id: anId });
}

export const checkAnswers = (answers: unknown): void =>
  checkArgument("answer(): the answers", answers, someAnswers);

const namesIn = ({ planNodes }: Plan): string[] =>
  planNodes.flatMap(({ name, body }) => [name, ...(isSubgraph(body) ? namesIn(body) : [])]);

/** Given several versions of a graph, a node of any will do. */
export function checkBreakpoints(
  plans: Plan | readonly Plan[],
  pauseBefore: Breakpoints = [],
): void {
  if (pauseBefore === true) return;
  const names = pauseBefore.length > 0 ? [plans].flat().flatMap(namesIn) : [];
  const stray = pauseBefore.find((name) => !names.includes(name));
  if (stray === undefined) return;
  throw new GraphError(
    "INVALID_OPTION",
    `pauseBefore: unknown node ${quote(stray)}.${didYouMean(stray, names)}`,
  );
}
