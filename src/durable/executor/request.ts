import type { Subject } from "rxjs";
import type { AsyncContext, ParkedAttempt } from "../../engine/index.js";
import type { ParkedAttempts } from "../replay/parked-attempts.js";
import type { RunRecord } from "../store/store.js";
import type { Preparation } from "./prepare.js";
import type { LiveOptions } from "./settings.js";

export interface ExecutionRequest {
  readonly runId: string;
  readonly threadId: string | null;
  readonly prepare: () => Promise<Preparation>;
  readonly options: LiveOptions;
  readonly asyncContext: AsyncContext;
  /** Present if the lease has been taken already. Else the first commit takes it. */
  readonly claimed?: RunRecord | undefined;
  /** Whether the run fails if it cannot be prepared. Else the caller is refused, and the run is left as it is. */
  readonly storesRefusal?: boolean | undefined;
}

/** Parked attempts whose own work, such as a request, has come back after their run paused. */
export interface WokenAttempts extends Pick<
  ExecutionRequest,
  "runId" | "threadId" | "options" | "asyncContext"
> {
  readonly token: string;
  readonly attempts: readonly ParkedAttempt[];
}

/** What outlasts an execution whose run pauses. */
export interface Parked {
  readonly attempts: ParkedAttempts;
  readonly woken$: Subject<WokenAttempts>;
}
