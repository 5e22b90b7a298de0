import { defer, type Observable } from "rxjs";
import { v4 as uuid } from "uuid";
import {
  Calls,
  DISPATCHER,
  QueueClient,
  WAIT_OPTIONS,
  checkRunId,
  type NotifyOptions,
  type Outcome,
  type StoredEvent,
} from "../durable/workers.js";
import { GraphError } from "../shared/graph-error.js";
import { checkOptions } from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import { quote } from "../shared/wording.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import { Jobs } from "./jobs.js";
import { liveChannel } from "./live-channel.js";
import {
  ANSWER_OPTIONS,
  QUEUE_OPTIONS,
  SUBMIT_OPTIONS,
  type RunQueueOptions,
  type SubmitOptions,
} from "./options.js";
import { PubSub } from "./pub-sub.js";
import { requeue } from "./requeue.js";

/** A client of the workers on one queue. */
export interface RunQueue<State extends StateDefinition = StateDefinition<Values, Values>> {
  /** Gives the run's id once both the store and Redis have it. A worker checks the input. */
  submit(input: DeltaOf<State>, options?: SubmitOptions): Promise<string>;
  /** Waits until the run is done or paused. A failed or cancelled run rejects. */
  outcome(
    runId: string,
    options?: { readonly signal?: AbortSignal | undefined },
  ): Promise<Outcome<StateOf<State>>>;
  /** Puts a paused, failed or cancelled run in line again. `outcome` then waits until it next pauses or ends. */
  resume(runId: string, options?: { readonly answers?: Values | undefined }): Promise<void>;
  /** Stores a notice for a `ctx.waitFor` of its name, which may come later. */
  notify(runId: string, name: string, value?: unknown, options?: NotifyOptions): Promise<void>;
  /** Stops a run, wherever it is, and frees its thread. False if it had ended already. */
  cancel(runId: string): Promise<boolean>;
  /** What is stored of a run, then each commit, until the run pauses or ends. */
  events$(runId: string): Observable<StoredEvent<StateOf<State>, DeltaOf<State>>>;
  /** Tells Redis again of every run and timer, and counts the queued and running runs. Safe at any time. */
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
  const runs = new QueueClient(options, jobs.dispatcher, patience);
  // `close` waits for these, since one may have stored a run that Redis is still to hear of.
  const calls = new Calls(() => queueClosed(queue));
  const onRun = <T>(runId: string, call: () => Promise<T>) =>
    calls.admit(async () => (checkRunId(runId), call()));

  const client = {
    submit: (input: unknown, request: SubmitOptions = {}) =>
      calls.admit(async () => {
        checkOptions("submit()", request, SUBMIT_OPTIONS);
        const { runId = uuid() } = request;
        await runs.submit(input, { ...request, runId });
        return runId;
      }),

    outcome: (runId: string, request: { signal?: AbortSignal } = {}) =>
      onRun(runId, () => {
        checkOptions("outcome()", request, WAIT_OPTIONS);
        return runs.outcome(runId, request.signal);
      }),

    resume: (runId: string, request: { answers?: Values } = {}) =>
      onRun(runId, () => {
        checkOptions("resume()", request, ANSWER_OPTIONS);
        return runs.resume(runId, request.answers ?? {});
      }),

    notify: (runId: string, name: string, value?: unknown, request?: NotifyOptions) =>
      onRun(runId, () => runs.notify(runId, name, value, request)),

    cancel: (runId: string) => onRun(runId, () => runs.cancel(runId)),
    events$: (runId: string) => defer(() => (checkRunId(runId), runs.events$(runId))),
    requeue: () => calls.admit(() => requeue(queue, runs.repository.store, jobs)),

    close() {
      runs.close(queueClosed(queue));
      pubSub.close();
      return calls.close(() => jobs.close());
    },
  } satisfies Record<keyof RunQueue, unknown>;
  const { connect, dispatch, ...rest } = jobs.dispatcher;
  const dispatcher = {
    ...rest,
    channel: liveChannel(pubSub),
    connect: () => calls.admit(connect),
    dispatch: (runId: string, at?: number) => calls.admit(() => dispatch(runId, at)),
  };
  return Object.assign(client as RunQueue<State>, { [DISPATCHER]: dispatcher });
}

const queueClosed = (queue: string): GraphError =>
  new GraphError(
    "QUEUE_FAILED",
    `This client of queue ${quote(queue)} is closed. Its runs go on; follow them with a new one.`,
  );
