import type { Job, RedisQueueBackend } from "bullmq";
import { ReplaySubject, firstValueFrom, timer } from "rxjs";
import type { Graph } from "../api/graph.js";
import {
  CLOSE_OPTIONS,
  Caller,
  Runs,
  hostOf,
  lacksVersion,
  type CloseOptions,
} from "../durable/workers.js";
import type { GraphEvent } from "../engine/index.js";
import { GraphError } from "../shared/graph-error.js";
import { checkOptions } from "../shared/options.js";
import { quote } from "../shared/wording.js";
import type { StateDefinition } from "../state/define-state.js";
import { backOff } from "./back-off.js";
import { openBackend, withoutUndefined, type OpenBackend } from "./backend.js";
import { Jobs } from "./jobs.js";
import { WORKER_OPTIONS, type RunWorkerOptions } from "./options.js";
import { pickOrphans } from "./overdue.js";
import { PubSub } from "./pub-sub.js";
import { disconnect, loadBullmq, queueFailed, type JobData } from "./redis.js";

/** A process's share of a queue's runs. */
export interface RunWorker {
  /** Resolves when the worker has reached Redis, or is closed. Rejects if it can never start. */
  readonly ready: Promise<void>;
  /** Lets the running steps commit, hands their runs on, and disconnects. The store stays open. */
  close(options?: CloseOptions): Promise<void>;
}

const DEFAULT_CONCURRENCY = 10;
/** How long a worker waits to add a job, which holds up its `close`. The poll finds a run that has none. */
const PATIENCE = 3000;
/** The least time between two looks at the store, for the runs that no job will bring. */
const LOOK_EVERY = 1000;
/** How long a worker waits after Redis has failed it. BullMQ's own default is 15 s. */
const RETRY_DELAY = 1000;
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
    (undefined extends NoInfer<Context> ? unknown : { readonly context: unknown }),
): RunWorker {
  checkOptions("runWorker()", options, WORKER_OPTIONS);
  const { queue, connection, concurrency = DEFAULT_CONCURRENCY, onEvent } = options;
  const host = hostOf(graph, options, queue);
  const { store, feed } = host.repository;
  let isStopped = false;
  function reportRedis(cause: unknown): void {
    if (!isStopped) host.reportOutage(queueFailed(queue, cause, "The worker goes on."));
  }

  /** A `Worker` connects before it checks its options, and leaves that open if it then throws. */
  let backend: RedisQueueBackend | undefined;

  const workerOptions = withoutUndefined(options.workerOptions);
  // The queue's settings in Redis are the clients' to write.
  const queueOptions = { ...workerOptions, skipMetasUpdate: true };
  const jobs = new Jobs({ queue, connection, queueOptions }, PATIENCE, () => backend!);
  const pubSub = new PubSub(() => started.then(() => backend!));
  const link = { name: queue, scheduler: jobs.scheduler, messenger: pubSub };
  // A run's failure is for whoever submitted it.
  const runs = new Runs(host, { queue: link, hasBackground: false, onFailure: () => {} });
  if (onEvent) tellEvents(runs, onEvent as (event: GraphEvent) => void);
  const stopping$ = new ReplaySubject<void>(1);

  /** A job is only a hint: the store says whether the run is due. It lasts as long as the execution, so that BullMQ counts it. */
  async function process(job: Job<JobData>, token?: string): Promise<void> {
    const { runId, at = 0 } = job.data;
    if (runId === undefined) return;
    // Another worker's clock may have promoted the job.
    if (at > Date.now()) await firstValueFrom(timer(Math.min(at - Date.now(), LOOK_EVERY)));
    if (await runs.background.take(runId)) return;
    if (runs.executor.isClosed) return giveBack(job, token);
    const record = await store.get(runId).catch(() => null);
    if (record === undefined) host.report(strayJob(queue, runId));
    // A new job might come to this worker again, so the others are told directly.
    if (record && lacksVersion(record, host))
      feed.announce({ runId, threadId: record.threadId, queue, isOpen: true });
  }

  const started = loadBullmq().then((bullmq) => {
    const settings = {
      runRetryDelay: RETRY_DELAY,
      ...workerOptions,
      connection,
      concurrency,
      // Also a job that has lost its own options, whose id would else be taken for good.
      removeOnComplete: { count: 0 },
      removeOnFail: { count: 0 },
      // A job that stalls says nothing of its run, which has a lease of its own.
      maxStalledCount: UNLIMITED,
    };
    const open = openBackend(bullmq);
    const connect: OpenBackend = (...args) => {
      backend = open(...args);
      return backend;
    };
    const worker = new bullmq.Worker<JobData>(queue, process, settings, connect);
    backOff(bullmq, worker, settings.runRetryDelay, stopping$);
    return worker.on("error", reportRedis);
  });

  const pollInterval = Math.max(host.pollInterval, Math.min(LOOK_EVERY, host.lease.length));
  const take = (runId: string) => runs.background.wake(runId);
  const { versions } = host;
  const pick = pickOrphans({ queue, versions, store, jobs, take, report: reportRedis });
  const work = { scope: { queue }, recover: true, concurrency, pollInterval, pick };

  let closing: Promise<void> | undefined;
  let markReady: () => void;

  async function stop(options: CloseOptions = {}): Promise<void> {
    const drained = runs.close(options);
    const worker = await started.catch(() => undefined);
    stopping$.next();
    await worker?.pause(true);
    await drained;
    isStopped = true;
    pubSub.close();
    await jobs.close();
    if (backend)
      await disconnect(backend, connection, (force) => (worker ?? backend!).close(force));
  }

  const ready = new Promise<void>((resolve, reject) => {
    markReady = resolve;
    started
      .then((worker) => {
        // Not sooner: loading BullMQ would hold up renewals, and a worker that cannot start must take no run.
        if (!closing) runs.startWork(work);
        return worker.waitUntilReady();
      })
      .then(resolve, (cause: unknown) => {
        reject(queueFailed(queue, cause, "Check connection and workerOptions."));
        closing ??= stop();
      });
  });

  return {
    ready,
    async close(options = {}) {
      checkOptions("close()", options, CLOSE_OPTIONS);
      markReady();
      await (closing ??= stop(options));
    },
  };
}

/** Leaves a job to another worker. */
async function giveBack(job: Job<JobData>, token: string | undefined): Promise<never> {
  const { WaitingError } = await loadBullmq();
  await job.moveToWait(token);
  throw new WaitingError();
}

function tellEvents({ executor, host }: Runs, listener: (event: GraphEvent) => void): void {
  executor.begun$.subscribe((owned) => {
    const { execution } = owned;
    const { runId } = execution.request;
    const caller = new Caller([listener]);
    caller.listenTo(owned);
    execution.outcome.then(
      ({ status, state }) => caller.end(runId, status, state),
      // A run that is lost or handed on has not ended.
      (error: GraphError) => {
        if (execution.hasFailed) caller.fail(runId, error, host.plan.shape.start);
      },
    );
  });
}

function strayJob(queue: string, runId: string): GraphError {
  const message =
    `Queue ${quote(queue)} named run ${quote(runId)}, which this worker's store does not have. ` +
    "Unless it was deleted, give the worker the same store as its clients.";
  return Object.assign(new GraphError("UNKNOWN_RUN", message), { runId });
}
