import { defer, type Observable } from "rxjs";
import { v4 as uuid } from "uuid";
import type { Graph } from "../api/graph.js";
import type { GraphError } from "../shared/graph-error.js";
import { checkOptions, type Expectations } from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import type { StateDefinition } from "../state/define-state.js";
import { eventsOf$, makeCall, type Call, type View } from "./calls/call.js";
import { unfitRuns } from "./calls/check.js";
import { fork } from "./calls/fork.js";
import { checkInput, type Request } from "./calls/input.js";
import { resume } from "./calls/resume.js";
import { start } from "./calls/start.js";
import { submit } from "./calls/submit.js";
import {
  checkSchedule,
  checkScheduleName,
  type ScheduleOptions,
} from "./client/schedule-options.js";
import type { QueueLink } from "./client/scheduler.js";
import type { DurableRuns } from "./durable-runs.js";
import { hostOf } from "./host.js";
import { INSPECTING, inspectingOf } from "./inspecting.js";
import { memoryOf } from "./memory.js";
import { operatorOf } from "./operator.js";
import type {
  CloseOptions,
  DurableOptions,
  NotifyOptions,
  ThreadListOptions,
  WorkOptions,
} from "./option-types.js";
import {
  CLOSE_OPTIONS,
  DEFAULT_THREAD_LIMIT,
  DURABLE_OPTIONS,
  FORK_OPTIONS,
  LIST_OPTIONS,
  QUEUE_LINK,
  RESUME_OPTIONS,
  START_OPTIONS,
  SUBMIT_OPTIONS,
  THREAD_LIST_OPTIONS,
  WAIT_OPTIONS,
  WORK_OPTIONS,
  anId,
  checkAnswers,
  checkBreakpoints,
  checkNotice,
  checkRunId,
} from "./options.js";
import { historyOf, infoOf } from "./read/look-back.js";
import { Runs } from "./runs.js";
import { SERVING, servingOf } from "./serving.js";
import type { RunQuery } from "./store/store.js";
import { threadOf } from "./thread.js";

export type { DurableRuns };

/**
 * Runs a graph through a store, so that its runs can pause for a person and survive a crash.
 *
 * @example
 * const runs = durable(graph, { store: await sqliteStore("runs.db") });
 * const outcome = await runs.start(input, { runId: "refund-17" });
 */
export function durable<State extends StateDefinition, Context, Chunk>(
  graph: Graph<State, Context, Chunk>,
  options: DurableOptions<NoInfer<State>, NoInfer<Context>> & { readonly context: unknown },
): DurableRuns<State, Context | undefined, Chunk>;
export function durable<State extends StateDefinition, Context, Chunk>(
  graph: Graph<State, Context, Chunk>,
  options: DurableOptions<NoInfer<State>, NoInfer<Context>> | Omit<DurableOptions, "context">,
): DurableRuns<State, Context, Chunk>;
export function durable(graph: unknown, given: object): unknown {
  const options = given as DurableOptions;
  checkOptions("durable()", options, DURABLE_OPTIONS);
  const queue = (options.queue as { [QUEUE_LINK]: QueueLink } | undefined)?.[QUEUE_LINK];
  const host = hostOf(graph, options, queue?.name ?? null);
  const hasBackground = options.background ?? true;
  return methodsOf(new Runs(host, { queue, hasBackground, onFailure: host.report }));
}

/** The `DurableRuns` of parts that are wired together. */
export function methodsOf(runs: Runs): unknown {
  const { host, client } = runs;
  const { repository } = host;

  function reach(runId: string): Promise<string> {
    checkRunId(runId);
    return runs.reach(runId);
  }

  function check(where: string, request: Request, expected: Expectations): void {
    checkOptions(where, request, expected);
    const mayBeOlder = expected === RESUME_OPTIONS || expected === FORK_OPTIONS;
    const hosts = [host, ...(mayBeOlder ? host.byVersion : [])];
    checkBreakpoints(
      hosts.map(({ plan }) => plan),
      request.pauseBefore,
    );
  }

  function startCall(input: unknown, request: Request = {}, view?: View): Call {
    check("start()", request, START_OPTIONS);
    const { runId = uuid() } = request;
    return makeCall(runs, runId, request, view, (call) => start(runs, call, input, { ...request }));
  }

  function resumeCall(runId: string, request: Request = {}, view?: View): Call {
    checkRunId(runId);
    check("resume()", request, RESUME_OPTIONS);
    return makeCall(runs, runId, request, view, (call) => resume(runs, call, request));
  }

  return {
    start: async (input: unknown, request?: Request) => startCall(input, request).outcome,
    resume: async (runId: string, request?: Request) => resumeCall(runId, request).outcome,
    start$: (input: unknown, request?: Request) =>
      eventsOf$((view) => startCall(input, request, view)),
    resume$: (runId: string, request?: Request) =>
      eventsOf$((view) => resumeCall(runId, request, view)),

    async fork(sourceId: string, request: Request) {
      checkRunId(sourceId);
      check("fork()", request, FORK_OPTIONS);
      const { runId = uuid() } = request;
      const forking = makeCall(runs, runId, request, undefined, (call) =>
        fork(runs, call, sourceId, request),
      );
      return forking.outcome;
    },

    history: async (runId: string) =>
      historyOf(host, await repository.loadTaker(await reach(runId))),
    events$: (runId: string) => checked$(runId, () => runs.events$(runId)),
    watch$: (runId: string) => checked$(runId, () => runs.watchers.watch$(runId)),
    progress$: (runId: string) => checked$(runId, () => runs.watchers.progress$(runId)),

    async get(runId: string) {
      try {
        return await infoOf(host, await repository.load(await reach(runId)));
      } catch (error) {
        // It may also have been deleted while it was being read.
        if ((error as GraphError).code === "UNKNOWN_RUN") return undefined;
        throw error;
      }
    },

    async list(query: RunQuery = {}) {
      checkOptions("list()", query, LIST_OPTIONS);
      return repository.store.list(query);
    },

    async cancel(runId: string) {
      checkRunId(runId);
      const wasUnfinished = await client.cancel(runId);
      await runs.abortLocal(runId, "cancel");
      return wasUnfinished;
    },

    async delete(runId: string) {
      checkRunId(runId);
      await client.delete(runId);
      await runs.abortLocal(runId);
    },

    async submit(input: unknown, request: Request = {}) {
      check("submit()", request, SUBMIT_OPTIONS);
      const { runId = uuid() } = request;
      await submit(runs, runId, input, request);
      return runId;
    },

    operator: (request?: object) => operatorOf(runs, request),

    async outcome(runId: string, request: { signal?: AbortSignal } = {}) {
      checkRunId(runId);
      checkOptions("outcome()", request, WAIT_OPTIONS);
      return runs.outcome(runId, request.signal);
    },

    async answer(runId: string, answers: Values) {
      checkRunId(runId);
      checkAnswers(answers);
      await client.answer({ runId }, answers);
    },

    async notify(runId: string, name: string, value?: unknown, request: NotifyOptions = {}) {
      checkRunId(runId);
      checkNotice(name, request);
      await client.notify({ runId }, name, value, request.id);
    },

    async schedule(name: string, request: ScheduleOptions) {
      checkSchedule(name, request);
      checkBreakpoints(host.plan, request.pauseBefore);
      const { input = {}, threadId } = request;
      checkInput(host, input, threadId === undefined ? {} : "thread");
      await client.schedules.set(name, request);
    },

    async unschedule(name: string) {
      checkScheduleName(name);
      return client.schedules.remove(name);
    },

    schedules: () => client.schedules.list(),

    async check(request: { queue?: string } = {}) {
      checkOptions("check()", request, { queue: anId });
      return unfitRuns(host, request.queue ?? host.queue);
    },

    work(request: WorkOptions = {}) {
      checkOptions("work()", request, WORK_OPTIONS);
      runs.work(request);
    },

    async close(request: CloseOptions = {}) {
      checkOptions("close()", request, CLOSE_OPTIONS);
      await runs.close(request);
    },

    thread: (threadId: string) => threadOf(runs, threadId),

    async threads(query: ThreadListOptions = {}) {
      checkOptions("threads()", query, THREAD_LIST_OPTIONS);
      const { metadata, after, limit = DEFAULT_THREAD_LIMIT } = query;
      const last = after && { id: after.id, updatedAt: after.updatedAt };
      return repository.store.listThreads({ metadata, after: last, limit });
    },

    memory: (memory: unknown, key: unknown) => memoryOf(runs, memory, key),
    [SERVING]: servingOf(runs),
    [INSPECTING]: inspectingOf(host),
  } satisfies Record<
    keyof DurableRuns<StateDefinition> | typeof SERVING | typeof INSPECTING,
    unknown
  >;
}

/** A bad id is the stream's error, and is not thrown. */
const checked$ = <T>(runId: string, stream$: () => Observable<T>): Observable<T> =>
  defer(() => {
    checkRunId(runId);
    return stream$();
  });
