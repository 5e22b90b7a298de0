import { RUN_OPTIONS, aSignal } from "../api/run-options.js";
import { isSubgraph, type Plan } from "../plan/plan.js";
import { GraphError } from "../shared/graph-error.js";
import { aLock } from "../shared/lock.js";
import { anId, isText } from "../shared/ids.js";
import * as is from "../shared/options.js";
import { isPlainObject } from "../shared/plain.js";
import { didYouMean, quote, sketch } from "../shared/wording.js";
import { STORE_METHODS } from "./store/store-failure.js";
import type { Breakpoints } from "./format/entries.js";
import type { Store } from "./store/store.js";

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
export const PIPELINE_OPTIONS = {
  ...SEND_OPTIONS,
  threadId: is.aFunction,
  runId: is.aFunction,
  view: is.oneOf("result", "progress", "events"),
  onFailure: is.aFunction,
};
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
