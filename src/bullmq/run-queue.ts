import { Subject, concatMap, defer, firstValueFrom, takeUntil, type Observable } from "rxjs";
import { v4 as uuid } from "uuid";
import { RunRepository, type Outcome } from "../durable/journal/run-repository.js";
import { Calls } from "../durable/store/calls.js";
import { DEFAULT_MAX_STEP_BYTES } from "../durable/format/encode-checked.js";
import { follow$, isAtRest } from "../durable/read/follow.js";
import { headerOf, headerText } from "../durable/session/opening.js";
import { DEFAULT_POLL_INTERVAL, checkRunId } from "../durable/options.js";
import type { RunStatus } from "../durable/store/store.js";
import type { StoredEvent } from "../durable/read/event-projector.js";
import { checkOptions } from "../shared/options.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { quote } from "../shared/wording.js";
import { Intake } from "./intake.js";
import { Jobs } from "./jobs.js";
import {
  ANSWER_OPTIONS,
  QUEUE_OPTIONS,
  SUBMIT_OPTIONS,
  WAIT_OPTIONS,
  type RunQueueOptions,
  type SubmitOptions,
} from "./options.js";
import { patientStore } from "./patient-store.js";
import { requeue } from "./requeue.js";
import { abortOf$, recordWhen$ } from "./wait.js";

/** A client of the workers on one queue. */
export interface RunQueue<State extends StateDefinition = StateDefinition<Values, Values>> {
  /** Gives the run's id once both the store and Redis have it. A worker checks the input. */
  submit(input: DeltaOf<State>, options?: SubmitOptions): Promise<string>;
  /** Waits until the run is done or paused. A failed or cancelled run rejects. */
  outcome(
    runId: string,
    options?: { readonly signal?: AbortSignal | undefined },
  ): Promise<Outcome<StateOf<State>>>;
  /** Puts a paused, failed or cancelled run in line again. `outcome` then waits for its next rest. */
  resume(runId: string, options?: { readonly answers?: Values | undefined }): Promise<void>;
  /** Stops a run, wherever it is, and frees its thread. False if it had ended already. */
  cancel(runId: string): Promise<boolean>;
  /** What is stored of a run, then each commit, until the run is at rest. */
  events$(runId: string): Observable<StoredEvent<StateOf<State>, DeltaOf<State>>>;
  /** Tells Redis again of every queued or running run, and counts them. Safe at any time. */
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
  const {
    queue,
    store,
    patience = DEFAULT_PATIENCE,
    maxStepBytes = DEFAULT_MAX_STEP_BYTES,
    pollInterval = DEFAULT_POLL_INTERVAL,
  } = options;

  /** Errors at `close()`, and with it all that waits. */
  const closed$ = new Subject<never>();
  const repository = new RunRepository(store);
  const reader = new RunRepository(patientStore(store, patience, closed$));
  const jobs = new Jobs(options, patience);
  // `close` waits for these, since one may have stored a run that Redis is still to hear of.
  const calls = new Calls(() => queueClosed(queue));

  const waitFor = (runId: string, isRight: (status: RunStatus) => boolean, signal?: AbortSignal) =>
    firstValueFrom(
      recordWhen$(reader, runId, isRight, pollInterval).pipe(
        takeUntil(closed$),
        takeUntil(abortOf$(signal, runId)),
      ),
    );
  const untilLetGo = (runId: string) => waitFor(runId, (status) => status !== "running");
  const intake = new Intake({ queue, repository, jobs, maxStepBytes, untilLetGo });

  const client = {
    submit: (input: unknown, request: SubmitOptions = {}) =>
      calls.admit(async () => {
        checkOptions("submit()", request, SUBMIT_OPTIONS);
        const { runId = uuid(), threadId = null } = request;
        const header = headerText(headerOf(request, { input }), maxStepBytes);
        await intake.submit(runId, threadId, header);
        return runId;
      }),

    outcome: (runId: string, request: { signal?: AbortSignal } = {}) =>
      calls.admit(async () => {
        checkRunId(runId);
        checkOptions("outcome()", request, WAIT_OPTIONS);
        return reader.outcomeOf(await reader.read(await waitFor(runId, isAtRest, request.signal)));
      }),

    resume: (runId: string, request: { answers?: Values } = {}) =>
      calls.admit(async () => {
        checkRunId(runId);
        checkOptions("resume()", request, ANSWER_OPTIONS);
        await intake.resume(runId, request.answers ?? {});
      }),

    cancel: (runId: string) =>
      calls.admit(async () => {
        checkRunId(runId);
        return repository.cancel(runId);
      }),

    events$: (runId: string) =>
      defer(() => {
        checkRunId(runId);
        return follow$(reader, runId, pollInterval);
      }).pipe(
        concatMap(({ events }) => events),
        takeUntil(closed$),
      ),

    requeue: () => calls.admit(() => requeue(queue, repository.store, jobs)),

    close() {
      closed$.error(queueClosed(queue));
      return calls.close(() => jobs.close());
    },
  } satisfies Record<keyof RunQueue, unknown>;
  return client as RunQueue<State>;
}

const queueClosed = (queue: string): GraphError =>
  new GraphError(
    "QUEUE_FAILED",
    `This client of queue ${quote(queue)} is closed. Its runs go on; follow them with a new one.`,
  );
