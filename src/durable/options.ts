import { RUN_OPTIONS, type RunOptions } from "../api/run-options.js";
import * as is from "../shared/options.js";
import { isSubgraph, type Plan } from "../plan/plan.js";
import type { DeltaOf, StateDefinition } from "../state/define-state.js";
import { GraphError } from "../shared/graph-error.js";
import { isPlainObject } from "../shared/plain.js";
import { didYouMean, quote, sketch } from "../shared/wording.js";
import type { Store } from "./store/store.js";

/** The options of `durable`. */
export interface DurableOptions {
  readonly store: Store;
  /** Nodes, at any depth, before whose steps a run pauses. */
  readonly pauseBefore?: readonly string[] | undefined;
  /** The most that one step may store. 64 MiB by default. */
  readonly maxStepBytes?: number | undefined;
  /** Milliseconds between looks at the store, for `events$` and for a `cancel`. 200 by default. */
  readonly pollInterval?: number | undefined;
}

interface LiveOptions<State extends StateDefinition, Context, Chunk> extends Omit<
  RunOptions<State, Context, Chunk>,
  "onInterrupt" | "from" | "runId"
> {
  /** Takes the place of `durable`'s. Like the limits, a run keeps the one that it began with. */
  readonly pauseBefore?: readonly string[] | undefined;
}

/** The options of `start`. */
export interface StartOptions<State extends StateDefinition, Context = unknown, Chunk = unknown>
  extends LiveOptions<State, Context, Chunk>, Pick<RunOptions<State>, "from" | "runId"> {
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
}

/** The options of `fork`. */
export interface ForkOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> extends LiveOptions<State, Context, Chunk> {
  /** A `stepId` from `history`. */
  readonly afterStep: string;
  /** Folded in after that step, whose routers and filters then decide again. */
  readonly update?: DeltaOf<State> | undefined;
  /** The new run's id. A UUID by default. */
  readonly runId?: string | undefined;
}

export const DEFAULT_POLL_INTERVAL = 200;
const MAX_ID_LENGTH = 512;
const STORE_METHODS = ["create", "append", "get", "list", "read", "readThread", "delete"];

export const anId = is.expect(
  `well-formed text of 1 to ${MAX_ID_LENGTH} characters, with no NUL`,
  (id) => typeof id === "string" && id.length <= MAX_ID_LENGTH && /^[^\0\p{Surrogate}]+$/u.test(id),
);

export const aStore = is.required(
  is.expect("a store, such as await sqliteStore(path)", (store) =>
    STORE_METHODS.every((name) => is.aFunction.accepts((store as Record<string, unknown>)?.[name])),
  ),
);

export const someAnswers = is.expect("an object of answers by interrupt id", isPlainObject);

const someNames = is.expect(
  "a list of node names",
  (names) => Array.isArray(names) && names.every(is.aName.accepts),
);

export const DURABLE_OPTIONS = {
  store: aStore,
  pauseBefore: someNames,
  maxStepBytes: is.aLimit,
  pollInterval: is.aDelay,
};

const { onInterrupt: _onInterrupt, from, runId: _runId, ...LIVE_RUN_OPTIONS } = RUN_OPTIONS;
const LIVE_OPTIONS = { ...LIVE_RUN_OPTIONS, pauseBefore: someNames };

export const START_OPTIONS = { ...LIVE_OPTIONS, from: from!, runId: anId, threadId: anId };
export const RESUME_OPTIONS = { ...LIVE_OPTIONS, answers: someAnswers };
export const FORK_OPTIONS = {
  ...LIVE_OPTIONS,
  afterStep: is.required(is.aName),
  update: is.anything,
  runId: anId,
};

export const LIST_OPTIONS = {
  threadId: anId,
  queue: anId,
  status: is.oneOf("queued", "running", "paused", "done", "failed", "cancelled"),
  after: anId,
  limit: is.expect(
    "a whole number from 0",
    (limit) => Number.isSafeInteger(limit) && (limit as number) >= 0,
  ),
};

export function checkRunId(runId: unknown): void {
  if (anId.accepts(runId)) return;
  throw new GraphError(
    "INVALID_OPTION",
    `A run's id must be ${anId.wants}, but is ${sketch(runId)}.`,
  );
}

const namesIn = ({ planNodes }: Plan): string[] =>
  planNodes.flatMap(({ name, body }) => [name, ...(isSubgraph(body) ? namesIn(body) : [])]);

export function checkBreakpoints(plan: Plan, pauseBefore: readonly string[] = []): void {
  const names = pauseBefore.length > 0 ? namesIn(plan) : [];
  const stray = pauseBefore.find((name) => !names.includes(name));
  if (stray === undefined) return;
  throw new GraphError(
    "INVALID_OPTION",
    `pauseBefore: unknown node ${quote(stray)}.${didYouMean(stray, names)}`,
  );
}
