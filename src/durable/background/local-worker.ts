import {
  Subject,
  catchError,
  defer,
  EMPTY,
  exhaustMap,
  interval,
  merge,
  startWith,
  type Subscription,
} from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { WorkOptions } from "../options.js";
import type { Host } from "../read/host.js";
import type { Sessions } from "../session/sessions.js";
import { capable } from "../store/capable.js";
import type { RunRecord } from "../store/store.js";
import type { Dispatcher } from "./dispatcher.js";
import { JobRunner } from "./job-runner.js";
import { withoutRepeats } from "./without-repeats.js";

const DEFAULT_CONCURRENCY = 100;
/** The most runs that one look at the store brings. */
const MOST_AT_ONCE = 1000;
const POSTPONEMENT = 1000;
/** A turn that another process takes is never struck off, so the oldest are forgotten. */
const MOST_SENDERS = 10_000;

interface Parts {
  readonly host: Host;
  readonly sessions: Sessions;
  readonly graph: string | undefined;
  /** False in a process that only stores. */
  readonly isEnabled: boolean;
  /** Whether a caller in this process waits to run it. */
  readonly isReserved: (runId: string) => boolean;
  readonly onFailure: (error: GraphError) => void;
}

/** The background of a process without a queue: what it is handed, and after `work` what the store has due. */
export class LocalWorker implements Dispatcher {
  readonly queue = null;
  private readonly runner: JobRunner;
  /** In the order in which they are to be taken up. */
  private readonly backlog = new Set<string>();
  private readonly taken = new Set<string>();
  /** The runs that met passing trouble here, each with the timer of its next try. */
  private readonly postponed = new Map<string, ReturnType<typeof setTimeout>>();
  /** A store that is down fails each poll and each try. */
  private readonly report: Host["report"];
  private readonly takeTurn = (runId: string) => void this.dispatch(runId);
  private readonly hungry$ = new Subject<void>();
  private polling: Subscription | undefined;
  private concurrency = Infinity;
  private recovers = false;
  /** Whether the store had more due than the last look brought. */
  private hasMore = false;

  constructor(private readonly parts: Parts) {
    const report = (this.report = withoutRepeats(parts.host.report));
    this.runner = new JobRunner({ ...parts, host: { ...parts.host, report }, dispatcher: this });
  }

  serves({ queue, graph }: RunRecord): boolean {
    return queue === null && graph === this.parts.graph;
  }

  async connect(): Promise<void> {}

  expectTurn(runId: string): void {
    const { host, isEnabled, isReserved } = this.parts;
    const { senders } = host.repository.feed;
    const isLeftToWork = !isEnabled || this.polling !== undefined;
    if (isLeftToWork && !isReserved(runId)) return;
    senders.set(runId, this.takeTurn);
    if (senders.size > MOST_SENDERS) senders.delete(senders.keys().next().value!);
  }

  async dispatch(runId: string, at?: number): Promise<void> {
    const { sessions, isEnabled } = this.parts;
    // The poll finds timers, so a sleeping run costs no memory.
    if (at !== undefined) return;
    sessions.changed$.next(runId);
    if (!isEnabled || this.runner.isDraining) return;
    this.backlog.add(runId);
    this.startRuns();
  }

  work({ recover = false, concurrency = DEFAULT_CONCURRENCY }: WorkOptions): void {
    const { host } = this.parts;
    capable(host.repository.store, "work()", "due");
    [this.recovers, this.concurrency, this.runner.isDraining] = [recover, concurrency, false];
    const look$ = defer(() => this.look()).pipe(
      catchError((error: GraphError) => (this.report(error), EMPTY)),
    );
    this.polling?.unsubscribe();
    this.polling = merge(interval(host.pollInterval), this.hungry$)
      .pipe(
        startWith(undefined),
        exhaustMap(() => look$),
      )
      .subscribe();
  }

  close(): Promise<void> {
    const { senders } = this.parts.host.repository.feed;
    for (const [runId, sender] of senders) if (sender === this.takeTurn) senders.delete(runId);
    for (const timer of this.postponed.values()) clearTimeout(timer);
    this.polling?.unsubscribe();
    this.postponed.clear();
    this.backlog.clear();
    return this.runner.drain();
  }

  private async look(): Promise<void> {
    const { host, sessions, graph } = this.parts;
    if (this.taken.size >= this.concurrency) return;
    // The store gives the same runs until they have been claimed, or with `recover` have ended.
    const limit =
      Math.min(2 * this.concurrency, MOST_AT_ONCE) + sessions.size + this.postponed.size;
    const due = await host.repository.store.due!({
      graph: graph!,
      now: Date.now(),
      includeRunning: this.recovers,
      limit,
    });
    if (this.runner.isDraining) return;
    const fresh = due.filter(
      ({ runId }) => !this.taken.has(runId) && !this.postponed.has(runId) && !this.isCallers(runId),
    );
    for (const { runId } of fresh) this.backlog.add(runId);
    this.hasMore = due.length === limit && fresh.length > 0;
    this.startRuns();
  }

  private isCallers(runId: string): boolean {
    const { sessions, isReserved } = this.parts;
    return isReserved(runId) || sessions.get(runId) !== undefined;
  }

  private startRuns(): void {
    for (const runId of this.backlog) {
      if (this.taken.size >= this.concurrency) return;
      // It is looked at again when its present turn is over.
      if (this.taken.has(runId)) continue;
      this.backlog.delete(runId);
      if (!this.isCallers(runId)) void this.take(runId);
      else this.postponed.delete(runId);
    }
    if (this.hasMore && this.taken.size < this.concurrency) this.hungry$.next();
  }

  private async take(runId: string): Promise<void> {
    this.taken.add(runId);
    clearTimeout(this.postponed.get(runId));
    // A run that this process left `running`, because the store was down, has no other.
    const verdict = await this.runner.take(runId, this.postponed.delete(runId) || this.recovers);
    this.taken.delete(runId);
    if (verdict === "postpone" && !this.runner.isDraining) this.postpone(runId);
    this.startRuns();
  }

  private postpone(runId: string): void {
    const timer = setTimeout(() => void this.dispatch(runId), POSTPONEMENT);
    // A store that was closed for good must not keep the process alive. Browsers have no `unref`.
    timer.unref?.();
    this.postponed.set(runId, timer);
  }
}
