import { concatMap, defer, takeUntil, type Observable } from "rxjs";
import { v4 as uuid } from "uuid";
import {
  Calls,
  Client,
  QUEUE_LINK,
  WAIT_OPTIONS,
  checkNotice,
  checkRunId,
  checkSchedule,
  checkScheduleName,
  follow$,
  sharedByRun,
  siteOf,
  type NotifyOptions,
  type Outcome,
  type QueueLink,
  type RunRecord,
  type Schedule,
  type ScheduleOptions,
  type StoredEvent,
  type SubmitOptions,
} from "../durable/workers.js";
import { GraphError } from "../shared/graph-error.js";
import { checkOptions } from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import { quote } from "../shared/wording.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import { Jobs } from "./jobs.js";
import { ANSWER_OPTIONS, QUEUE_OPTIONS, SUBMIT_OPTIONS, type RunQueueOptions } from "./options.js";
import { PubSub } from "./pub-sub.js";
import { requeue } from "./requeue.js";

/** A client of the workers on one queue. */
export interface RunQueue<State extends StateDefinition = StateDefinition<Values, Values>> {
  /** Gives the run's id once both the store and Redis have it. A worker checks the input. */
  submit(input: DeltaOf<State>, options?: Omit<SubmitOptions<State>, "from">): Promise<string>;
  /** Waits until the run is done or paused. A failed or cancelled run rejects. */
  outcome(
    runId: string,
    options?: { readonly signal?: AbortSignal | undefined },
  ): Promise<Outcome<StateOf<State>>>;
  /** Stores the answers, and puts a paused, failed or cancelled run in line again. `outcome` then waits until it next pauses or ends. */
  resume(runId: string, options?: { readonly answers?: Values | undefined }): Promise<void>;
  /** Stores a notice for a `ctx.waitFor` of its name, which may come later. */
  notify(runId: string, name: string, value?: unknown, options?: NotifyOptions): Promise<void>;
  /** Stops a run, wherever it is, and frees its thread. False if it had ended already. */
  cancel(runId: string): Promise<boolean>;
  /** What is stored of a run, then each commit, until the run pauses or ends. */
  events$(runId: string): Observable<StoredEvent<StateOf<State>, DeltaOf<State>>>;
  /** Has the workers submit one run at each tick of a cron line. The same name replaces it. */
  schedule(name: string, options: ScheduleOptions<State>): Promise<void>;
  /** Ends a schedule, and leaves its runs alone. False if there was none. */
  unschedule(name: string): Promise<boolean>;
  /** The queue's schedules, by name. */
  schedules(): Promise<Schedule<State>[]>;
  /** Tells Redis again of every run and timer at once, and counts the queued and running runs. Safe at any time. */
  requeue(): Promise<number>;
  /** Ends all waiting, and disconnects from Redis. The store stays open. */
  close(): Promise<void>;
}

const DEFAULT_PATIENCE = 10_000;

/**
 * Submits runs to workers and follows them. It needs no graph.
 *
 * @example
 * const queue = runQueue<typeof State>({ queue: "research", connection, store });
 * const outcome = await queue.outcome(await queue.submit(input));
 */
export function runQueue<State extends StateDefinition = StateDefinition<Values, Values>>(
  options: RunQueueOptions,
): RunQueue<State> {
  checkOptions("runQueue()", options, QUEUE_OPTIONS);
  const { queue, patience = DEFAULT_PATIENCE } = options;
  const jobs = new Jobs(options, patience);
  const pubSub = new PubSub(() => jobs.backend());
  const { scheduler } = jobs;
  const site = siteOf(options, queue, patience);
  const client = new Client(site, {
    prepare: scheduler.prepare,
    wake: async (record) => record.queue !== null && scheduler.wake(record),
    async setTimer(record) {
      if (record.queue !== null) await scheduler.setTimer(record);
    },
  });
  const events$ = sharedByRun(site.patient, (runId) =>
    follow$(site.patient, runId, site.pollInterval).pipe(concatMap(({ events }) => events)),
  );
  // `close` waits for these, since one may have stored a run that Redis is still to hear of.
  const calls = new Calls(() => queueClosed(queue));
  const onRun = <T>(runId: string, call: () => Promise<T>) =>
    calls.admit(async () => {
      checkRunId(runId);
      return call();
    });

  const methods = {
    submit: (input: unknown, request: SubmitOptions<StateDefinition> = {}) =>
      calls.admit(async () => {
        checkOptions("submit()", request, SUBMIT_OPTIONS);
        const { runId = uuid() } = request;
        await client.submit({ ...request, runId }, { input });
        return runId;
      }),

    outcome: (runId: string, request: { signal?: AbortSignal } = {}) =>
      onRun(runId, () => {
        checkOptions("outcome()", request, WAIT_OPTIONS);
        return client.outcome(runId, request.signal);
      }),

    resume: (runId: string, request: { answers?: Values } = {}) =>
      onRun(runId, () => {
        checkOptions("resume()", request, ANSWER_OPTIONS);
        return client.requeue(runId, request.answers ?? {}, (record) => checkQueue(record, queue));
      }),

    notify: (runId: string, name: string, value?: unknown, request: NotifyOptions = {}) =>
      onRun(runId, () => {
        checkNotice(name, request);
        return client.notify({ runId }, name, value, request.id);
      }),

    cancel: (runId: string) => onRun(runId, () => client.cancel(runId)),

    events$: (runId: string) =>
      defer(() => {
        checkRunId(runId);
        return events$(runId).pipe(takeUntil(client.waiter.closed$));
      }),

    schedule: (name: string, request: ScheduleOptions) =>
      calls.admit(async () => {
        checkSchedule(name, request);
        await client.schedules.set(name, request);
      }),

    unschedule: (name: string) =>
      calls.admit(async () => {
        checkScheduleName(name);
        return client.schedules.remove(name);
      }),

    schedules: () => calls.admit(() => client.schedules.list()),

    requeue: () => calls.admit(() => requeue(queue, site.repository.store, jobs)),

    async close() {
      pubSub.close();
      site.patience.end();
      await Promise.all([client.close(() => queueClosed(queue)), calls.close(() => jobs.close())]);
    },
  } satisfies Record<keyof RunQueue, unknown>;

  const link: QueueLink = {
    name: queue,
    messenger: pubSub,
    scheduler: {
      prepare: (runId) => calls.admit(() => scheduler.prepare(runId)),
      wake: (record) => calls.admit(() => scheduler.wake(record)),
      setTimer: (record) => calls.admit(() => scheduler.setTimer(record)),
    },
  };
  return Object.assign(methods as RunQueue as RunQueue<State>, { [QUEUE_LINK]: link });
}

function checkQueue({ runId, queue: own }: RunRecord, queue: string): void {
  if (own === queue) return;
  const where =
    own === null ? "with durable(), which started it" : `on its own queue, ${quote(own)}`;
  const message = `Queue ${quote(queue)} has no run ${quote(runId)}. Resume it ${where}.`;
  throw new GraphError("UNKNOWN_RUN", message);
}

const queueClosed = (queue: string): GraphError =>
  new GraphError(
    "QUEUE_FAILED",
    `This client of queue ${quote(queue)} is closed. Its runs go on; follow them with a new one.`,
  );
