import type { Observable, OperatorFunction } from "rxjs";
import type { ContextIfDeclared, EventOf, WithContext } from "../api/run-options.js";
import type { Values } from "../shared/plain.js";
import type { MemoryDefinition } from "../state/define-memory.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import type { UnfitRun } from "./calls/check.js";
import type { Schedule, ScheduleOptions } from "./client/schedule-options.js";
import type { Outcome } from "./journal/run-repository.js";
import type { RunProgress } from "./live/run-progress.js";
import type { Memory } from "./memory.js";
import type {
  CloseOptions,
  ForkOptions,
  NotifyOptions,
  PipelineOptions,
  PipelineView,
  ResumeOptions,
  StartOptions,
  SubmitOptions,
  ThreadListOptions,
  WorkOptions,
} from "./option-types.js";
import type { HistoryStep, RunInfo } from "./read/look-back.js";
import type { RunQuery, RunRecord, ThreadInfo } from "./store/store.js";
import type { Thread } from "./thread.js";

/** What `operator` gives for each run, by its `view`. */
type Viewed<State extends StateDefinition, Chunk> = {
  result: Outcome<StateOf<State>>;
  progress: RunProgress<StateOf<State>>;
  events: EventOf<State, Chunk>;
};

/** A graph's runs in a store. */
export interface DurableRuns<State extends StateDefinition, Context = unknown, Chunk = unknown> {
  /** Runs until the graph is done or can only wait for answers. A failed run rejects. */
  start(
    input: DeltaOf<State>,
    ...options: WithContext<StartOptions<State, Context, Chunk>, Context>
  ): Promise<Outcome<StateOf<State>>>;
  /** Goes on with a paused, failed, cancelled or crashed run. One that has a live owner is followed there. */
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
  /** Runs a copy of a run on from one of its steps. The source does not change. */
  fork(
    runId: string,
    options: ForkOptions<State, Context, Chunk> & ContextIfDeclared<Context>,
  ): Promise<Outcome<StateOf<State>>>;
  /** Where a run stands, or `undefined` if the store has no such run. */
  get(runId: string): Promise<RunInfo<StateOf<State>> | undefined>;
  /** The store's runs, oldest first unless `order` says otherwise. */
  list(filter?: RunQuery): Promise<RunRecord[]>;
  /** Each committed step with the state after it, in the order of the journal. */
  history(runId: string): Promise<HistoryStep<StateOf<State>>[]>;
  /** What is stored of a run, then each commit of any process, until the run pauses or ends. */
  events$(runId: string): Observable<EventOf<State, never>>;
  /** As `events$`, with the starts, deltas and chunks of the steps in flight. It only watches. */
  watch$(runId: string): Observable<EventOf<State, Chunk>>;
  /**
   * How a run stands: at once, then at each change, through pauses, until it has ended. It only watches.
   *
   * @example
   * runs.progress$(await runs.submit(input)).subscribe(({ state }) => render(state));
   */
  progress$(runId: string): Observable<RunProgress<StateOf<State>>>;
  /** Stops a run, wherever it runs, and frees its thread. False if it had ended already. */
  cancel(runId: string): Promise<boolean>;
  /** Removes a run. What it added to its thread stays until the thread's last run is removed. */
  delete(runId: string): Promise<void>;
  /** As `start`, but gives the run's id once it is stored. The run goes on in the background. */
  submit(input: DeltaOf<State>, options?: SubmitOptions<State>): Promise<string>;
  /**
   * An operator from inputs to their outcomes, in order for each key. Unsubscribing only stops the feed.
   *
   * @example
   * readings$.pipe(runs.operator({ threadId: ({ sensor }) => sensor })).subscribe(report);
   */
  operator<
    Input extends DeltaOf<State> = DeltaOf<State>,
    Fallback = never,
    Shown extends PipelineView = "result",
  >(
    options?: PipelineOptions<Input, Fallback, Shown>,
  ): OperatorFunction<Input, Viewed<State, Chunk>[NoInfer<Shown>] | Fallback>;
  /** Waits until the run is done or paused, and gives what `start` would. The signal ends only the wait. */
  outcome(
    runId: string,
    options?: { readonly signal?: AbortSignal | undefined },
  ): Promise<Outcome<StateOf<State>>>;
  /** Stores answers by interrupt id, also while the run is running. It goes on in the background. */
  answer(runId: string, answers: Values): Promise<void>;
  /** Stores a notice for a `ctx.waitFor` of its name, which may come later. */
  notify(runId: string, name: string, value?: unknown, options?: NotifyOptions): Promise<void>;
  /** Has `work()` submit one run at each tick of a cron line, in all processes together. The same name replaces it. */
  schedule(name: string, options: ScheduleOptions<State>): Promise<void>;
  /** Ends a schedule, and leaves its runs alone. False if there was none. */
  unschedule(name: string): Promise<boolean>;
  /** The graph's schedules, by name. */
  schedules(): Promise<Schedule<State>[]>;
  /** The unfinished runs that the graph and `previous` could not go on with. It runs no node and writes nothing. */
  check(options?: { readonly queue?: string | undefined }): Promise<UnfitRun[]>;
  /** From now on, claims this graph's runs that are due or have lost their owner. Safe in any number of processes. */
  work(options?: WorkOptions): void;
  /** Starts no more steps, lets the running ones commit, gives their runs back, and ends all waiting. The store stays open. */
  close(options?: CloseOptions): Promise<void>;
  /** A conversation, by its id. It need not exist yet. */
  thread(threadId: string): Thread<State>;
  /** The store's threads, the latest first. */
  threads(options?: ThreadListOptions): Promise<ThreadInfo[]>;
  /** A memory for one key, which all runs and graphs in the store share. */
  memory<Fields, Delta>(
    memory: MemoryDefinition<Fields, Delta>,
    key: string,
  ): Memory<Fields, Delta>;
}
