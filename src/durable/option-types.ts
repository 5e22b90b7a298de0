// The options of `durable` and its methods. `options.ts` checks them.
import type { Observable } from "rxjs";
import type { Graph } from "../api/graph.js";
import type { RunLimits, RunOptions } from "../api/run-options.js";
import type { Middleware } from "../engine/index.js";
import type { GraphError } from "../shared/graph-error.js";
import type { LockOption } from "../shared/lock.js";
import type { Values } from "../shared/plain.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import type { Breakpoints } from "./format/entries.js";
import type { Retention, RunIdentity } from "./read/host.js";
import type { Metadata, Store } from "./store/store.js";

/** The options of `durable`. */
export interface DurableOptions<
  State extends StateDefinition = StateDefinition<Values>,
  Context = unknown,
> {
  readonly store: Store;
  /** The graph's earlier versions, the oldest first, for the runs that are still on them. */
  readonly previous?: readonly Pick<Graph<StateDefinition>, "describe">[] | undefined;
  /** Nodes, at any depth, before whose steps a run pauses. */
  readonly pauseBefore?: Breakpoints | undefined;
  /** The most that one step may store. 64 MiB by default. */
  readonly maxStepBytes?: number | undefined;
  /** Milliseconds between looks at the store, for what other processes do and for timers. 200 by default. */
  readonly pollInterval?: number | undefined;
  /**
   * Milliseconds for which a run stays this process's without a sign of life from it, and for which a
   * commit is tried again while the store is down. 30,000 by default.
   */
  readonly lease?: number | undefined;
  /** Middleware around every attempt of every run, inside that of a call. */
  readonly use?: readonly Middleware<StateOf<State>, Context>[] | undefined;
  /** The `context` of each run whose caller gives none, or a function that makes it. */
  readonly context?: Context | ((run: RunIdentity) => Context | PromiseLike<Context>);
  /** A `RunQueue`, whose workers then do all the work in the background. */
  readonly queue?: { requeue(): Promise<number> } | undefined;
  /** With `false`, this process only stores what it is given, and leaves the steps to one that works. */
  readonly background?: boolean | undefined;
  /** Milliseconds after which `work()` deletes the runs that have ended so. By default all are kept. */
  readonly retain?: Retention | undefined;
  /** Hears of trouble that reaches no caller. `console.error` by default. */
  readonly onError?: ((error: GraphError) => void) | undefined;
}

/** How a new run takes its turn on a thread, and how it is found again. */
export interface TurnOptions {
  /** On a busy thread: be refused (the default), wait in line, cancel the runs ahead, or join the run at a `steerable` node. */
  readonly ifBusy?: "reject" | "enqueue" | "switch" | "steer" | undefined;
  /** Whether the thread keeps what the run wrote, should it fail or be cancelled. */
  readonly keepPartial?: boolean | undefined;
  /** A key, or `{ key, count }`: so many runs with that key go on at once, and the others wait in line. */
  readonly lock?: LockOption | undefined;
  /** Labels, by which `list` finds the run. */
  readonly metadata?: Metadata | undefined;
}

/** The options of `thread.send`. */
export interface SendOptions extends RunLimits, TurnOptions {
  /** A UUID by default. The same id twice is one run, with the first input. */
  readonly runId?: string | undefined;
  /** Takes the place of `durable`'s. */
  readonly pauseBefore?: Breakpoints | undefined;
}

/** The options of `submit`: those of `start` that can be stored. */
export interface SubmitOptions<State extends StateDefinition>
  extends SendOptions, Pick<RunOptions<State>, "from"> {
  /** The run starts from this thread's state. */
  readonly threadId?: string | undefined;
}

/** The options of `notify`. */
export interface NotifyOptions {
  /** The same id twice is one notice. */
  readonly id?: string | undefined;
}

/** The options of `work`. */
export interface WorkOptions {
  /** With `false`, a run that has lost its owner is left to a `resume`. */
  readonly recover?: boolean | undefined;
  /** The most runs in the background at once. 100 by default. */
  readonly concurrency?: number | undefined;
}

/** The options of `close`. */
export interface CloseOptions {
  /** Milliseconds after which the steps that are still running are aborted. 25,000 by default. */
  readonly timeout?: number | undefined;
}

interface LiveOptions<State extends StateDefinition, Context, Chunk> extends Omit<
  RunOptions<State, Context, Chunk>,
  "onInterrupt" | "notices" | "from" | "runId"
> {
  /** Takes the place of `durable`'s. Like the limits, a run keeps the one that it began with. */
  readonly pauseBefore?: Breakpoints | undefined;
}

/** The options of `start`. */
export interface StartOptions<State extends StateDefinition, Context = unknown, Chunk = unknown>
  extends
    LiveOptions<State, Context, Chunk>,
    Pick<RunOptions<State>, "from" | "runId">,
    TurnOptions {
  /** The run starts from this thread's last final state. */
  readonly threadId?: string | undefined;
}

/** The options of `resume`. */
export interface ResumeOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> extends LiveOptions<State, Context, Chunk> {
  /** By interrupt id. An interrupt that gets none stays open. */
  readonly answers?: Readonly<Record<string, unknown>> | undefined;
  /** Folded into the run's branches before they go on. It counts once. */
  readonly update?: DeltaOf<State> | undefined;
}

/** The options of `fork`. */
export interface ForkOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> extends LiveOptions<State, Context, Chunk> {
  /** A `stepId` from `history`, or `START` to go on from before the first step. */
  readonly afterStep: string;
  /** Folded in after that step, whose routers and filters then decide again. */
  readonly update?: DeltaOf<State> | undefined;
  /** The new run's id. A UUID by default. */
  readonly runId?: string | undefined;
  /** A thread whose state the fork's result becomes. */
  readonly threadId?: string | undefined;
  /** Labels, over those of the source, which the new run has too. */
  readonly metadata?: Metadata | undefined;
}

/** The options of `threads`. */
export interface ThreadListOptions {
  /** Only threads that have all of these labels. */
  readonly metadata?: Metadata | undefined;
  /** The last thread of the page before. */
  readonly after?: { readonly id: string; readonly updatedAt: number } | undefined;
  /** 100 by default. */
  readonly limit?: number | undefined;
}

/** What `runs.operator` gives of each run. */
export type PipelineView = "result" | "progress" | "events";

/** The options of `runs.operator`. */
export interface PipelineOptions<
  Input,
  Fallback = never,
  Shown extends PipelineView = "result",
> extends Omit<SendOptions, "runId" | "concurrency" | "ifBusy"> {
  /** An input's key. The runs of one key take turns on its thread, and are given in order. */
  readonly threadId?: ((input: Input) => string) | undefined;
  /** The id of an input's run, so that an input which comes twice is one run. A UUID by default. */
  readonly runId?: ((input: Input) => string) | undefined;
  /** What each run gives: its outcome (the default), or what `progress$` or `watch$` would. */
  readonly view?: Shown;
  /** What an input does while its key is busy. It waits in line by default. */
  readonly ifBusy?: TurnOptions["ifBusy"];
  /** The most inputs that are stored and have yet to be given, apart from those of a paused key. The rest wait in memory. 100 by default. */
  readonly concurrency?: number | undefined;
  /** Takes the place of a failed run or a refused input, which would otherwise error the stream. */
  readonly onFailure?: ((error: GraphError, input: Input) => Observable<Fallback>) | undefined;
}
