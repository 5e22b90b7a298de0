import type { ConnectionOptions, QueueOptions, WorkerOptions } from "bullmq";
import type { EventOf } from "../api/run-options.js";
import {
  DURABLE_OPTIONS,
  SEND_OPTIONS,
  anId,
  someAnswers,
  type DurableOptions,
} from "../durable/workers.js";
import * as is from "../shared/options.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import { quoteAll } from "../shared/wording.js";
import type { StateDefinition } from "../state/define-state.js";

/** What the workers and the clients of one queue must agree on. */
interface Fleet extends Pick<DurableOptions, "store" | "maxStepBytes" | "pollInterval"> {
  /** Hears of trouble that fails no run, such as a server that is down. `console.error` by default. */
  readonly onError?: DurableOptions["onError"];
  /** The queue's name, without a colon. One queue serves one graph. */
  readonly queue: string;
  /** BullMQ's own option, such as `{ url: "redis://localhost:6379" }`. */
  readonly connection: ConnectionOptions;
}

/** With these, BullMQ would leave a job undone while the store still waits for its run. */
const OWN_WORKER_OPTIONS = [
  "connection",
  "concurrency",
  "autorun",
  "maxStalledCount",
  "maxStartedAttempts",
] as const;

/** The options of `runWorker`. */
export interface RunWorkerOptions<State extends StateDefinition, Context = unknown, Chunk = unknown>
  extends
    Fleet,
    Pick<
      DurableOptions<State, Context>,
      "pauseBefore" | "use" | "context" | "lease" | "previous" | "retain"
    > {
  /** The most runs that this worker holds at once. 10 by default. */
  readonly concurrency?: number | undefined;
  /** Is given the events of this worker's runs as they happen, chunks included. */
  readonly onEvent?: ((event: EventOf<State, Chunk>) => void) | undefined;
  /** Passed to BullMQ's `Worker`: `lockDuration`, `limiter`, `prefix` and the like. */
  readonly workerOptions?: Omit<WorkerOptions, (typeof OWN_WORKER_OPTIONS)[number]> | undefined;
}

/** The options of `runQueue`. */
export interface RunQueueOptions extends Fleet {
  /** Milliseconds that a call waits for a server that is down. 10,000 by default. */
  readonly patience?: number | undefined;
  /** Passed to BullMQ's `Queue`: `prefix` and the like. */
  readonly queueOptions?: Omit<QueueOptions, "connection"> | undefined;
}

const anObjectWithout = (...names: readonly string[]) =>
  is.expect(
    `an object without ${quoteAll(names)}`,
    (value) =>
      is.anObject.accepts(value) && names.every((name) => (value as Values)[name] === undefined),
  );

/** With the URL of an unset variable, BullMQ would quietly use its default host. */
function isConnection(value: unknown): boolean {
  if (!isPlainObject(value)) return is.anObject.accepts(value);
  return !("url" in value) || is.aName.accepts(value.url) || "host" in value || "path" in value;
}

const { store, previous, retain, pauseBefore, maxStepBytes, pollInterval, lease, onError } =
  DURABLE_OPTIONS;

const FLEET_OPTIONS = {
  queue: is.required(
    is.expect("a name without a colon", (name) => anId.accepts(name) && !`${name}`.includes(":")),
  ),
  connection: is.required(
    is.expect('a BullMQ connection, such as { url: "redis://host:6379" }', isConnection),
  ),
  store,
  onError,
  maxStepBytes,
  pollInterval,
};

export const WORKER_OPTIONS = {
  ...FLEET_OPTIONS,
  previous,
  retain,
  pauseBefore,
  concurrency: is.expect("a whole number from 1", (n) => n !== Infinity && is.aLimit.accepts(n)),
  context: is.anything,
  lease,
  use: is.someMiddleware,
  onEvent: is.aFunction,
  workerOptions: anObjectWithout(...OWN_WORKER_OPTIONS),
};

export const QUEUE_OPTIONS = {
  ...FLEET_OPTIONS,
  patience: is.aDelay,
  queueOptions: anObjectWithout("connection"),
};

export const SUBMIT_OPTIONS = { ...SEND_OPTIONS, threadId: anId };
export const ANSWER_OPTIONS = { answers: someAnswers };
