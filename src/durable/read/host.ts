import type {
  AsyncContext,
  Interceptor,
  Middleware,
  RunHandle,
  RunHooks,
  Spawning,
} from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { MemoryLogs } from "../journal/memories.js";
import type { Breakpoints } from "../format/entries.js";
import type { RunRepository } from "../journal/run-repository.js";
import type { Patience } from "../store/patience.js";
import type { Lease, Metadata, Sweep } from "../store/store.js";

/** The run for which a `context` function is called. */
export interface RunIdentity {
  readonly runId: string;
  readonly threadId: string | undefined;
  readonly metadata: Metadata;
}

/** For how many milliseconds the runs that have ended in each way are kept. */
export type Retention = { readonly [Status in Sweep["status"]]?: number | undefined };

/** What a `durable()`, a worker and a queue's client all have. It needs no graph. */
export interface Site {
  readonly repository: RunRepository;
  /** The same, but it retries for a while if the store is down. */
  readonly patient: RunRepository;
  readonly patience: Patience;
  /** The name of the graph, if there is one and it has one. */
  readonly graph: string | undefined;
  /** The versions of that graph which it has. */
  readonly versions: readonly string[];
  /** The queue whose workers do its background work, if any. */
  readonly queue: string | null;
  readonly maxStepBytes: number;
  readonly pollInterval: number;
  /** Is given the errors that reach no caller. */
  readonly report: (error: GraphError) => void;
  /** The same, for an error that recurs: it passes on only the first of its kind. */
  readonly reportOutage: (error: GraphError) => void;
}

/** What a testing tool adds to the engine of one execution. */
export interface Probe extends Pick<RunHooks, "idSource" | "process"> {
  /** The innermost, so it sees no step that is replayed, and nothing is stored before it lets that go. */
  readonly interceptor: Interceptor;
  aroundSpawning(spawning: Spawning): Spawning;
}

/** What the runs of one `durable()` or one worker have in common. */
export interface Host extends Site {
  readonly plan: Plan;
  readonly memories: MemoryLogs;
  readonly patientMemories: MemoryLogs;
  readonly version: string | undefined;
  /** With `previous`: a host for each of its graphs, the oldest first. Those have none themselves. */
  readonly byVersion: readonly Host[];
  readonly lease: Lease;
  readonly retain: Retention;
  readonly pauseBefore: Breakpoints;
  readonly use: readonly Middleware[];
  /** Gives the context of a run whose caller gave none, or a promise of it. */
  readonly contextFor: (run: RunIdentity) => unknown;
  /** The context of background work, which no caller has asked for. */
  readonly asyncContext: AsyncContext;
  readonly probe?: ((runId: string, run: () => RunHandle) => Probe) | undefined;
}
