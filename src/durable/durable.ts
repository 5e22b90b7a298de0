import { Observable, defer, mergeMap } from "rxjs";
import { planOf, type Graph } from "../api/graph.js";
import type { ContextIfDeclared, EventOf, WithContext } from "../api/run-options.js";
import type { GraphEvent } from "../engine/model/events.js";
import { aborted } from "../engine/model/failures.js";
import { checkOptions } from "../shared/options.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import { RunRepository, type Outcome } from "./journal/run-repository.js";
import { DEFAULT_MAX_STEP_BYTES } from "./format/encode-checked.js";
import { cancelled, unknownRun } from "./errors.js";
import { historyOf, infoOf, type HistoryStep, type RunInfo } from "./read/look-back.js";
import {
  DEFAULT_POLL_INTERVAL,
  DURABLE_OPTIONS,
  LIST_OPTIONS,
  checkBreakpoints,
  checkRunId,
  type DurableOptions,
  type ForkOptions,
  type ResumeOptions,
  type StartOptions,
} from "./options.js";
import { pastAndLive$ } from "./read/past-and-live.js";
import type { Host, Session } from "./session/session.js";
import { Sessions, type Request } from "./session/sessions.js";
import type { RunFilter, RunRecord } from "./store/store.js";

/** A graph's runs in a store. */
export interface DurableRuns<State extends StateDefinition, Context = unknown, Chunk = unknown> {
  /** Runs until the graph is done or can only wait for answers. A failed run rejects. */
  start(
    input: DeltaOf<State>,
    ...options: WithContext<StartOptions<State, Context, Chunk>, Context>
  ): Promise<Outcome<StateOf<State>>>;
  /** Goes on with a paused, failed, cancelled or crashed run. A finished one gives its outcome. */
  resume(
    runId: string,
    ...options: WithContext<ResumeOptions<State, Context, Chunk>, Context>
  ): Promise<Outcome<StateOf<State>>>;
  /** As `start`, with the events. Unsubscribing cancels the run. */
  start$(
    input: DeltaOf<State>,
    ...options: WithContext<StartOptions<State, Context, Chunk>, Context>
  ): Observable<EventOf<State, Chunk>>;
  /** As `resume`, with the events of what is still to do. Unsubscribing cancels the run. */
  resume$(
    runId: string,
    ...options: WithContext<ResumeOptions<State, Context, Chunk>, Context>
  ): Observable<EventOf<State, Chunk>>;
  /** Runs a copy of a run on from one of its steps, on no thread. The source does not change. */
  fork(
    runId: string,
    options: ForkOptions<State, Context, Chunk> & ContextIfDeclared<Context>,
  ): Promise<Outcome<StateOf<State>>>;
  /** Where a run stands, or `undefined` if the store has no such run. */
  get(runId: string): Promise<RunInfo<StateOf<State>> | undefined>;
  /** The store's runs, oldest first. */
  list(filter?: RunFilter): Promise<RunRecord[]>;
  /** Each committed step with the state after it, in the order of the journal. */
  history(runId: string): Promise<HistoryStep<StateOf<State>>[]>;
  /** What is stored of a run, then each commit of any process, until the run is at rest. */
  events$(runId: string): Observable<EventOf<State, never>>;
  /** Stops a run, wherever it runs, and frees its thread. False if it had ended already. */
  cancel(runId: string): Promise<boolean>;
  /** Removes a run. What it added to its thread stays until the thread's last run is removed. */
  delete(runId: string): Promise<void>;
}

export function hostOf(graph: unknown, options: DurableOptions): Host {
  const plan = planOf(graph);
  checkBreakpoints(plan, options.pauseBefore);
  return {
    plan,
    repository: new RunRepository(options.store),
    pauseBefore: [...(options.pauseBefore ?? [])],
    maxStepBytes: options.maxStepBytes ?? DEFAULT_MAX_STEP_BYTES,
    pollInterval: options.pollInterval ?? DEFAULT_POLL_INTERVAL,
  };
}

/**
 * Runs a graph through a store, so that its runs can pause for a person and survive a crash.
 *
 * @example
 * const runs = durable(graph, { store: await sqliteStore("runs.db") });
 * const outcome = await runs.start(input, { runId: "refund-17" });
 */
export function durable<State extends StateDefinition, Context, Chunk>(
  graph: Graph<State, Context, Chunk>,
  options: DurableOptions,
): DurableRuns<State, Context, Chunk> {
  checkOptions("durable()", options, DURABLE_OPTIONS);
  const host = hostOf(graph, options);
  const { repository } = host;
  const sessions = new Sessions(host);

  const reach = async (runId: string): Promise<string> => {
    checkRunId(runId);
    await sessions.caughtUp(runId);
    return runId;
  };

  const runs = {
    start: async (input: unknown, request?: Request) => sessions.start(input, request).outcome,
    resume: async (runId: string, request?: Request) => sessions.resume(runId, request).outcome,
    fork: async (runId: string, request: Request) => sessions.fork(runId, request).outcome,
    start$: (input: unknown, request?: Request) =>
      eventsOf$((view) => sessions.start(input, request, view)),
    resume$: (runId: string, request?: Request) =>
      eventsOf$((view) => sessions.resume(runId, request, view)),
    history: async (runId: string) => historyOf(host, await repository.load(await reach(runId))),
    events$: (runId: string) =>
      defer(() => reach(runId)).pipe(mergeMap(() => pastAndLive$(host, runId))),

    async get(runId: string) {
      const record = await repository.store.get(await reach(runId));
      return record && infoOf(host, await repository.read(record));
    },

    async list(filter: RunFilter = {}) {
      checkOptions("list()", filter, LIST_OPTIONS);
      return repository.store.list(filter);
    },

    async cancel(runId: string) {
      const wasUnfinished = await repository.cancel(await reach(runId));
      if (wasUnfinished) sessions.stop(runId, cancelled(runId));
      return wasUnfinished;
    },

    async delete(runId: string) {
      if (!(await repository.store.delete(await reach(runId)))) throw unknownRun(runId);
      sessions.stop(runId, unknownRun(runId));
    },
  } satisfies Record<keyof DurableRuns<State>, unknown>;
  return runs as unknown as DurableRuns<State, Context, Chunk>;
}

const eventsOf$ = (begin: (view: (event: GraphEvent) => void) => Session): Observable<GraphEvent> =>
  new Observable((subscriber) => {
    const session = begin((event) => subscriber.next(event));
    session.outcome.then(
      () => subscriber.complete(),
      (error: unknown) => subscriber.error(error),
    );
    return () => session.stop(aborted("its subscriber has left"));
  });
