import { Subject, Subscription } from "rxjs";
import {
  aborted,
  asGraphError,
  captureContext,
  type EndStatus,
  type GraphEvent,
} from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import { onAbort } from "../../shared/on-abort.js";
import type { Values } from "../../shared/plain.js";
import type { Owned } from "../executor/executor.js";

type Listener = (event: GraphEvent) => void;

/** One call of `start`, `resume` or `fork`: who listens to the run, and who may stop it. */
export class Caller {
  readonly asyncContext = captureContext();
  stopReason: GraphError | undefined;
  private readonly events$ = new Subject<GraphEvent>();
  private readonly subscriptions = new Subscription();
  private onStop: ((reason: GraphError) => void) | undefined;

  /** A listener is a subscriber like any other: RxJS reports what it throws, and the run goes on. */
  constructor(listeners: readonly (Listener | undefined)[], signal?: AbortSignal) {
    for (const listener of listeners) if (listener) this.events$.subscribe(listener);
    const abort = () => this.stop(aborted(signal!.reason));
    if (signal?.aborted) abort();
    else if (signal) this.subscriptions.add(onAbort(signal, abort));
  }

  get isListening(): boolean {
    return this.events$.observed;
  }

  stop(reason: GraphError): void {
    if (this.stopReason || this.subscriptions.closed) return;
    this.stopReason = reason;
    this.onStop?.(reason);
  }

  /** From now on, this is what stopping the call does. */
  whenStopped(onStop: (reason: GraphError) => void): void {
    this.onStop = onStop;
    if (this.stopReason) onStop(this.stopReason);
  }

  /** Hears an execution's events from now on. If that is under way, they begin with a `run-start`. */
  listenTo({ execution }: Owned): void {
    if (!this.isListening) return;
    const start = execution.live?.joiningEvent();
    if (start) this.tell(start);
    this.subscriptions.add(execution.events$.subscribe((event) => this.tell(event)));
  }

  tell(event: GraphEvent): void {
    this.asyncContext.runInAsyncScope(() => this.events$.next(event));
  }

  /** However the call ends, its listeners hear of it. */
  end(runId: string, status: EndStatus, state: Values, error?: GraphError): void {
    this.subscriptions.unsubscribe();
    this.tell({
      type: "run-end",
      runId,
      time: Date.now(),
      path: [],
      status,
      state,
      ...(error && { error }),
    });
  }

  fail(runId: string, thrown: unknown, start: Values): GraphError {
    const error = Object.assign(asGraphError(thrown), { runId });
    this.end(runId, error.code === "ABORTED" ? "cancelled" : "failed", error.state ?? start, error);
    return error;
  }
}
