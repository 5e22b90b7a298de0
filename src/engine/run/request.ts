import type { Observable } from "rxjs";
import type { Limits, Plan } from "../../plan/plan.js";
import type { Values } from "../../shared/plain.js";
import type { Author } from "../../state/field.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { GraphEvent } from "../model/events.js";
import type { Middleware, Notes } from "../model/middleware.js";
import type {
  CallNews,
  Interceptor,
  Memories,
  Requests,
  Steering,
  WaitHandler,
} from "../model/port.js";
import type { Interrupt, Notice } from "../model/wait.js";

/** The caller's options, as the engine reads them. */
export interface RunSettings extends Limits {
  readonly signal?: AbortSignal | undefined;
  readonly context?: unknown;
  readonly runId?: string | undefined;
  readonly newId?: (() => string) | undefined;
  readonly onInterrupt?: ((interrupt: Interrupt) => unknown) | undefined;
  readonly notices?: Observable<Notice> | undefined;
  readonly use?: readonly Middleware[] | undefined;
}

/** What the rest of the library may add to a run. */
export interface RunHooks {
  /** Gives the checked state to continue from. */
  readonly seeds?: ((author: Author) => Values | undefined) | undefined;
  /** Makes the final state of the last snapshot, whose histories then hold each write of the run. */
  readonly finalState?: ((last: Snapshot) => Values) | undefined;
  readonly listener?: ((event: GraphEvent) => void) | undefined;
  readonly onState?: ((state: Values) => void) | undefined;
  /** Needs `onState`. */
  readonly onCall?: ((news: CallNews) => void) | undefined;
  /** Outermost first. */
  readonly interceptors?: readonly Interceptor[] | undefined;
  /** Where inputs wait to join the run. */
  readonly steering?: Steering | undefined;
  /** Takes the place of the process's memories. */
  readonly memories?: Memories | undefined;
  /** Takes the place of `onInterrupt`. */
  readonly waitHandler?: WaitHandler | undefined;
  /** Stands around the handler that a run has without `waitHandler`, to watch or supply its waits. */
  readonly aroundWaits?: ((handler: WaitHandler) => WaitHandler) | undefined;
  /** Gives the text that each `ctx.id` is made from. Without it, the run draws a new id for that. */
  readonly idSeed?: (() => string) | undefined;
  /** Takes the place of both the run's id and that text. */
  readonly idSource?: string | undefined;
  /** Stands for a simulated process, which shares no limit and no cache with the real one. */
  readonly process?: object | undefined;
  /** While its latest value is true, the run takes no further turn, and its timeouts stand still. */
  readonly held$?: Observable<boolean> | undefined;
  /** Is called whenever the run has steps left, and none can move by itself. */
  readonly onIdle?: (() => void) | undefined;
}

export interface RunRequest extends RunHooks {
  readonly plan: Plan;
  readonly input: unknown;
  readonly settings: RunSettings;
  readonly threadId?: string | undefined;
  readonly metadata?: Readonly<Record<string, string>> | undefined;
  readonly notes?: Notes | undefined;
  readonly requests?: Requests | undefined;
  /** Ends the id of each question, so that no other run's has the same. */
  readonly questionSuffix?: string | undefined;
  /** Whether the graphs' timeouts and `maxTurns` are left out, for a run that only retraces another. */
  readonly isUnbounded?: boolean | undefined;
  /** Whether an unsubscription only leaves the run to another process, and so undoes nothing. */
  readonly isStored?: boolean | undefined;
}
