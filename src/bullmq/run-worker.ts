import type { Job, RedisQueueBackend } from "bullmq";
import { Subject } from "rxjs";
import type { Graph } from "../api/graph.js";
import type { ContextIfDeclared } from "../api/run-options.js";
import { alsoTo } from "../api/start-run.js";
import { hostOf } from "../durable/durable.js";
import type { GraphEvent } from "../engine/model/events.js";
import { checkOptions } from "../shared/options.js";
import type { StateDefinition } from "../state/define-state.js";
import type { GraphError } from "../shared/graph-error.js";
import { WORKER_OPTIONS, type RunWorkerOptions } from "./options.js";
import { disconnect, loadBullmq, queueFailed, type JobData } from "./redis.js";
import { JobRunner } from "./job-runner.js";

/** A process's share of a queue's runs. */
export interface RunWorker {
  /** Resolves when the worker has reached Redis, or is closed. Rejects if it can never start. */
  readonly ready: Promise<void>;
  /** Lets the running steps commit, hands their runs on, and disconnects. The store stays open. */
  close(): Promise<void>;
}

const DEFAULT_CONCURRENCY = 10;
const POSTPONEMENT = 1000;

/**
 * Runs a graph for a queue's clients, until it is closed.
 *
 * @example
 * const worker = runWorker(graph, { queue: "research", connection, store, concurrency: 50 });
 * process.once("SIGTERM", () => worker.close());
 */
export function runWorker<State extends StateDefinition, Context, Chunk>(
  graph: Graph<State, Context, Chunk>,
  options: RunWorkerOptions<State, NoInfer<Context>, Chunk> & ContextIfDeclared<NoInfer<Context>>,
): RunWorker {
  checkOptions("runWorker()", options, WORKER_OPTIONS);
  const { queue, connection, context, onEvent, onError = console.error } = options;
  const host = hostOf(graph, options);
  // As with `onEvent`, RxJS reports what the callback throws, and the worker goes on.
  const errors$ = new Subject<GraphError>();
  errors$.subscribe(onError);
  const report = (error: GraphError) => errors$.next(error);
  const reportRedis = (cause: unknown) => report(queueFailed(queue, cause, "The worker goes on."));
  const listener = onEvent && alsoTo(onEvent as (event: GraphEvent) => void);
  const shift = new JobRunner({ host, queue, context, listener, report });

  /** A `Worker` connects before it checks its options, and leaves that open if it then throws. */
  let backend: RedisQueueBackend | undefined;

  const started = loadBullmq().then(({ Worker, DelayedError, getDefaultBackendFactory }) => {
    async function process(job: Job<JobData>, token?: string): Promise<void> {
      const verdict = await shift.take(job.data.runId);
      if (verdict === "finished") return;
      const moved =
        verdict === "hand-on"
          ? job.moveToWait(token)
          : job.moveToDelayed(Date.now() + POSTPONEMENT, token);
      // A job that cannot be moved has lost its lock, and BullMQ takes it back as stalled.
      await moved.catch(reportRedis);
      // BullMQ's sign that the job has been moved, and is neither completed nor failed.
      throw new DelayedError();
    }
    const settings = {
      ...options.workerOptions,
      connection,
      concurrency: options.concurrency ?? DEFAULT_CONCURRENCY,
      // BullMQ counts a job's stalls over its whole life. The journal knows if there was progress.
      maxStalledCount: Number.MAX_SAFE_INTEGER,
    };
    const open = getDefaultBackendFactory<RedisQueueBackend>();
    const connect: typeof open = (...args) => (backend = open(...args));
    return new Worker<JobData>(queue, process, settings, connect).on("error", reportRedis);
  });

  let closing: Promise<void> | undefined;
  let markReady: () => void;

  async function stop(): Promise<void> {
    const drained = shift.drain();
    const worker = await started.catch(() => undefined);
    await worker?.pause(true);
    await drained;
    errors$.complete();
    if (backend)
      await disconnect(backend, connection, (force) => (worker ?? backend!).close(force));
  }

  const ready = new Promise<void>((resolve, reject) => {
    markReady = resolve;
    started
      .then((worker) => worker.waitUntilReady())
      .then(resolve, (cause: unknown) => {
        reject(queueFailed(queue, cause, "Check connection and workerOptions."));
        closing ??= stop();
      });
  });

  return {
    ready,
    close() {
      markReady();
      return (closing ??= stop());
    },
  };
}
