import { Observable, Subscription, type Subscriber } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import { onAbort } from "../../shared/on-abort.js";
import type { Values } from "../../shared/plain.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { EndStatus } from "../model/events.js";
import { aborted, asGraphError } from "../model/failures.js";
import { startIdleRun } from "./idle-run.js";
import { pipeline$ } from "./pipeline.js";
import type { RunRequest } from "./request.js";
import { Run } from "./run.js";
import { emitAndComplete } from "../rx/sources.js";
import { subscriberFor } from "../rx/subscriber-for.js";
import { receiveNotices } from "./notices.js";
import { confirmed$, undone$ } from "./roll-back.js";

/** After these errors nothing is undone: the run can go on once the store or the graph is mended. */
const NOT_UNDONE: readonly GraphError["code"][] = ["STORE_FAILED", "GRAPH_MISMATCH"];

/** A run that nobody drives from outside. It has no `RunHandle`, so a bundle needs none. */
export const plainRun$ = (request: RunRequest): Observable<Values> => execute$(new Run(request));

/** Starts a run on subscription, and gives its final state. However it ends, it reports that once. */
export const execute$ = (run: Run): Observable<Values> =>
  new Observable((subscriber) => new Execution(run, subscriber).start());

/** Observes a run's top pass, and ends the run: with its result, an error, an abort or an unsubscription. */
class Execution {
  private readonly pass: Subscriber<Snapshot> = subscriberFor(this);
  /** To the signal, the notices, and the rollback or confirmation that follows the pass. */
  private readonly work = new Subscription();
  /** To `held$`. */
  private holding: Subscription | undefined = undefined;
  private hasEnded = false;
  /** Present if its subscriber has gone, and it goes on only to be undone. */
  private unsubscribed: GraphError | undefined = undefined;

  constructor(
    private readonly run: Run,
    private readonly subscriber: Subscriber<Values>,
  ) {}

  start(): void {
    const { run, subscriber } = this;
    const { signal } = run.request.settings;
    startIdleRun(plainRun$);
    run.execution = this;
    subscriber.add(this);
    if (signal?.aborted) return this.abort(signal);
    if (this.hasEnded) return;
    this.holding = run.held$?.subscribe((isHeld) => run.trampoline.hold(isHeld));
    if (signal) this.work.add(onAbort(signal, () => this.abort(signal)));
    // Batched, so that no step starts before the notices are subscribed to.
    run.trampoline.batch(this.startPass, undefined, this);
  }

  /** The pass has come to its end. */
  next(last: Snapshot): void {
    const { ledger, root } = this.run;
    if (ledger) this.endWith(confirmed$(root, last));
    else this.succeed(last);
  }

  /** The pass has failed. */
  error(thrown: unknown): void {
    const { ledger, root, trampoline } = this.run;
    if (!ledger || NOT_UNDONE.includes((thrown as GraphError)?.code)) return this.fail(thrown);
    // Batched, so that every step has been stopped before anything is undone.
    trampoline.batch(() => {
      this.pass.unsubscribe();
      this.endWith(undone$(root, thrown));
    });
  }

  /** The run's subscriber has gone. */
  unsubscribe(): void {
    const { run } = this;
    if (this.hasEnded) return;
    if (!run.request.isStored && run.ledger?.bookOf(run.root)) {
      this.unsubscribed = aborted(new Error("its subscriber has unsubscribed"));
      return this.undo(this.unsubscribed);
    }
    this.stop();
    run.endLifetime(run.isPausing ? "paused" : "cancelled");
    if (run.listener) this.report("cancelled", run.mergedState());
  }

  abandon(error: GraphError): void {
    const { settings } = this.run.request;
    // Nobody else would ever hear that a compensation has failed.
    const isUnheard = this.unsubscribed && !this.hasEnded && !("onEvent" in settings);
    if (isUnheard && error.code !== "ABORTED") console.error(error);
    this.fail(error);
  }

  private startPass(): void {
    const { run } = this;
    const { input, settings } = run.request;
    pipeline$(run.root, run.subgraphs, input).subscribe(this.pass);
    if (settings.notices) this.work.add(receiveNotices(run, settings.notices, run.noticesEnded$!));
  }

  private abort(signal: AbortSignal): void {
    const error = aborted(signal.reason);
    if (this.run.ledger) this.undo(error);
    else this.fail(error);
  }

  /** A run that is held must be let go, to undo its steps. */
  private undo(error: GraphError): void {
    this.holding?.unsubscribe();
    this.run.fail(error);
    this.run.trampoline.hold(false);
  }

  private endWith(last$: Observable<Snapshot>): void {
    const next = (last: Snapshot) => this.succeed(last);
    const error = (thrown: unknown) => this.fail(thrown);
    this.work.add(last$.subscribe({ next, error }));
  }

  private succeed(last: Snapshot): void {
    const { run, subscriber } = this;
    if (this.hasEnded) return;
    let state: Values;
    try {
      state = run.request.finalState?.(last) ?? last.state;
    } catch (error) {
      return this.error(error);
    }
    this.stop();
    run.liveState?.correct(state);
    this.report("done", state);
    run.root.asyncContext.runInAsyncScope(emitAndComplete<Values>, undefined, subscriber, state);
  }

  private fail(thrown: unknown): void {
    const { run, subscriber } = this;
    if (this.hasEnded) return;
    this.stop();
    const error = asGraphError(thrown);
    error.runId = run.runId;
    error.state = run.mergedState();
    if (error === this.unsubscribed) this.report("cancelled", error.state);
    else this.report(error.code === "ABORTED" ? "cancelled" : "failed", error.state, error);
    run.root.asyncContext.runInAsyncScope(() => subscriber.error(error));
  }

  private stop(): void {
    const { run } = this;
    this.hasEnded = true;
    run.report = undefined;
    run.trampoline.close();
    this.pass.unsubscribe();
    this.work.unsubscribe();
    this.holding?.unsubscribe();
    run.ledger?.end();
  }

  private report(status: EndStatus, state: Values, error?: GraphError): void {
    const { run } = this;
    run.endLifetime(status, error);
    run.listener?.({ type: "run-end", ...run.stamp(), status, state, ...(error && { error }) });
  }
}
