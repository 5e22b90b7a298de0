import type { Job, RedisQueueBackend } from "bullmq";
import { ReplaySubject } from "rxjs";
import type { Graph } from "../api/graph.js";
import type { ContextIfDeclared } from "../api/run-options.js";
import { JobRunner, Sessions, hostOf, withoutRepeats } from "../durable/workers.js";
import type { GraphEvent } from "../engine/index.js";
import { checkOptions } from "../shared/options.js";
import type { StateDefinition } from "../state/define-state.js";
import { backOff } from "./back-off.js";
import { openBackend, withoutUndefined, type OpenBackend } from "./backend.js";
import { Jobs } from "./jobs.js";
import { relayToWatchers } from "./live-relay.js";
import { WORKER_OPTIONS, type RunWorkerOptions } from "./options.js";
import { processJob } from "./process-job.js";
import { PubSub } from "./pub-sub.js";
import { disconnect, loadBullmq, queueFailed, type JobData } from "./redis.js";

/** A process's share of a queue's runs. */
export interface RunWorker {
  /** Resolves when the worker has reached Redis, or is closed. Rejects if it can never start. */
  readonly ready: Promise<void>;
  /** Lets the running steps commit, hands their runs on, and disconnects. The store stays open. */
  close(): Promise<void>;
}

const DEFAULT_CONCURRENCY = 10;
const PATIENCE = 10_000;
/** The most that fits an `integer` of BullMQ's Postgres backend. */
const UNLIMITED = 2 ** 31 - 1;

/**
 * Runs a graph for a queue's clients, until it is closed.
 *
 * @example
 * const worker = runWorker(graph, { queue: "research", connection, store, concurrency: 50 });
 * process.once("SIGTERM", () => worker.close());
 */
export function runWorker<State extends StateDefinition, Context, Chunk>(
  graph: Graph<State, Context, Chunk>,
  options: RunWorkerOptions<NoInfer<State>, NoInfer<Context>, Chunk> &
    (ContextIfDeclared<NoInfer<Context>> | { readonly contextFor: unknown }),
): RunWorker {
  checkOptions("runWorker()", options, WORKER_OPTIONS);
  const { queue, connection, context, contextFor = () => context, onEvent } = options;
  const host = hostOf(graph, options, { queue, contextFor });
  let isStopped = false;
  const reportOnce = withoutRepeats(host.report);
  const reportRedis = (cause: unknown) =>
    isStopped || reportOnce(queueFailed(queue, cause, "The worker goes on."));

  /** A `Worker` connects before it checks its options, and leaves that open if it then throws. */
  let backend: RedisQueueBackend | undefined;

  const workerOptions = withoutUndefined(options.workerOptions);
  // The queue's settings in Redis are the clients' to write.
  const queueOptions = { ...workerOptions, skipMetasUpdate: true };
  const jobs = new Jobs({ queue, connection, queueOptions }, PATIENCE, () => backend!);
  const listener = onEvent as ((event: GraphEvent) => void) | undefined;
  const { dispatcher } = jobs;
  const runner = new JobRunner({ host, sessions: new Sessions(host), dispatcher, listener });
  const stopping$ = new ReplaySubject<void>(1);

  const take = (runId: string) => runner.take(runId, true);
  const process = (job: Job<JobData>, token?: string) =>
    processJob({ jobs, take, report: reportRedis }, job, token);

  const started = loadBullmq().then((bullmq) => {
    const settings = {
      ...workerOptions,
      connection,
      concurrency: options.concurrency ?? DEFAULT_CONCURRENCY,
      // BullMQ counts a job's stalls over its whole life. The journal knows if there was progress.
      maxStalledCount: UNLIMITED,
    };
    const open = openBackend(bullmq);
    const connect: OpenBackend = (...args) => (backend = backOff(open(...args), stopping$));
    return new bullmq.Worker<JobData>(queue, process, settings, connect).on("error", reportRedis);
  });

  const pubSub = new PubSub(() => started.then(() => backend!));
  const relay = relayToWatchers(host.repository.feed, pubSub);

  let closing: Promise<void> | undefined;
  let markReady: () => void;

  async function stop(): Promise<void> {
    const drained = runner.drain();
    const worker = await started.catch(() => undefined);
    await worker?.pause(true);
    stopping$.next();
    await drained;
    isStopped = true;
    relay.unsubscribe();
    pubSub.close();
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
