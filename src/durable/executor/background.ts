import {
  Subject,
  Subscription,
  filter,
  firstValueFrom,
  interval,
  merge,
  mergeAll,
  mergeMap,
  startWith,
  timer,
  type Observable,
} from "rxjs";
import { copyContext } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import { Topics, type WakeUp } from "../journal/feed.js";
import { lookOnDemand$ } from "../live/on-demand.js";
import type { Host } from "../read/host.js";
import { mayPass } from "../store/store-failure.js";
import type { RunRecord } from "../store/store.js";
import { ClaimRetries } from "./claim-retries.js";
import type { Executor } from "./executor.js";

/** The most runs that one look at the store brings. */
const MOST_AT_ONCE = 1000;
/**
 * From so many recoveries on, a run may be what kills its owners. One such run is tried at a time, or
 * those that only died beside it would follow it from process to process, and fail with it.
 */
const SUSPECT_AFTER = 1;

export interface Work {
  /** Whose runs the poll looks for. */
  readonly scope: { readonly graph: string } | { readonly queue: string };
  readonly recover: boolean;
  readonly concurrency: number;
  readonly pollInterval: number;
  /** Of the runs that are due, those that are to be claimed. All by default. */
  readonly pick?: (due: RunRecord[]) => RunRecord[];
}

/** Executes the runs that no caller waits for: wake-ups and polls → claim → `mergeMap(execute)`. */
export class Background {
  /** The ids of the runs to look at, in order, each with whether it may have lost its owner. */
  private readonly backlog = new Map<string, boolean>();
  private readonly triggers$ = new Subject<void>();
  /** Tells when a run of the backlog has been executed (`true`), or could not be claimed. */
  private readonly finished = new Topics<boolean>();
  private readonly retries: ClaimRetries;
  private isRunning = false;
  private polling: Subscription | undefined;
  private work: Work | undefined;
  private isPollDue = false;
  private active = 0;
  private suspect: string | undefined;

  constructor(
    private readonly host: Host,
    private readonly executor: Executor,
    private readonly onFailure: (error: GraphError) => void,
  ) {
    this.retries = new ClaimRetries(host.lease.length, (runId) => this.wake(runId, true));
  }

  /** Each wake-up or poll triggers a claim, one at a time, and each run that it wins is executed. */
  private pipeline$(): Observable<void> {
    return lookOnDemand$(this.triggers$, () => this.claimNext()).pipe(
      mergeAll(),
      mergeMap((record) => this.execute(record)),
    );
  }

  /** Has a run claimed if it is due, as soon as there is room. */
  wake(runId: string, recover = false): void {
    if (this.executor.isClosed) return;
    this.backlog.set(runId, recover || (this.backlog.get(runId) ?? false));
    this.trigger();
  }

  /** As `wake`. Resolves to true once the run has been executed, or to false if it could not be claimed. */
  async take(runId: string): Promise<boolean> {
    if (this.executor.isClosed) return false;
    const finished = firstValueFrom(this.finished.listen$(runId));
    this.wake(runId);
    return finished;
  }

  /** From now on, also polls the store for due runs, and hears the wake-ups of other processes. */
  start(work: Work): void {
    const { feed } = this.host.repository;
    const { scope } = work;
    const isInScope = ({ graph, queue }: WakeUp) =>
      "graph" in scope ? graph === scope.graph && queue === undefined : queue === scope.queue;
    this.polling?.unsubscribe();
    this.work = work;
    this.polling = new Subscription(this.executor.use());
    const polls$ = interval(work.pollInterval).pipe(startWith(0));
    this.polling.add(
      polls$.subscribe(() => {
        this.isPollDue = true;
        this.trigger();
      }),
    );
    // With a long backlog, the poll finds them in their order, and keeps nothing in memory.
    const hasRoom = () => this.backlog.size < MOST_AT_ONCE;
    const wakeUps$ = feed.wakeUps$.pipe(
      filter((wakeUp) => wakeUp.isOpen && isInScope(wakeUp) && hasRoom()),
    );
    this.polling.add(wakeUps$.subscribe(({ runId }) => this.wake(runId)));
  }

  stop(): void {
    this.polling?.unsubscribe();
    this.work = undefined;
    this.suspect = undefined;
    this.retries.clear();
    for (const runId of this.backlog.keys()) this.finished.publish(runId, false);
    this.backlog.clear();
  }

  private trigger(): void {
    if (this.isRunning) return this.triggers$.next();
    this.isRunning = true;
    // Whoever wakes the first run must not lend it, or any later one, their async context.
    copyContext(this.host.asyncContext).runInAsyncScope(() => this.pipeline$().subscribe());
  }

  private get room(): number {
    return Math.min((this.work?.concurrency ?? Infinity) - this.active, MOST_AT_ONCE);
  }

  /** Never rejects. */
  private async claimNext(): Promise<RunRecord[]> {
    // Wake-ups that come together share one claim.
    await Promise.resolve();
    if (this.room <= 0) return [];
    if (this.isPollDue && this.work) await this.poll(this.work).catch(this.host.reportOutage);

    const next: [runId: string, recover: boolean][] = [];
    for (const entry of this.backlog) {
      if (next.length >= this.room) break;
      next.push(entry);
      this.backlog.delete(entry[0]);
    }
    const idsOf = (mayBeLost: boolean) =>
      next.filter(([, recover]) => recover === mayBeLost).map(([runId]) => runId);
    const claims = [false, true].map((recover) => this.claim(idsOf(recover), recover));
    const claimed = (await Promise.all(claims)).flat();
    if (this.backlog.size > 0 || (this.isPollDue && claimed.length > 0)) this.triggers$.next();
    return claimed;
  }

  private async poll({ scope, recover, pick = (due) => due }: Work): Promise<void> {
    this.isPollDue = false;
    // Suspects that have to wait stay at the head of the line, so it looks past them.
    const limit = this.suspect === undefined ? this.room : MOST_AT_ONCE;
    const { repository, versions } = this.host;
    const due = await repository.store.due({ ...scope, recover, versions, limit, now: Date.now() });
    const before = this.backlog.size;
    const claimable = due.filter(({ owesFollowUp }) => !owesFollowUp);
    for (const record of due) {
      if (record.owesFollowUp && !this.executor.get(record.runId)) this.executor.followUp(record);
    }
    const isStopped = this.work === undefined;
    for (const { runId, status, recoveries = 0 } of isStopped ? [] : pick(claimable)) {
      // Its lease has expired because this process was held up. The next renewal mends that.
      if (this.executor.get(runId)) continue;
      if (recoveries >= SUSPECT_AFTER) {
        this.suspect ??= runId;
        if (this.suspect !== runId) continue;
      }
      this.backlog.set(runId, status === "running");
    }
    // A full page may have more behind it.
    this.isPollDue ||= due.length === limit && this.backlog.size > before;
  }

  private async claim(runIds: readonly string[], recover: boolean): Promise<RunRecord[]> {
    const claimed = await this.executor.claim(runIds, recover).catch((error: GraphError) => {
      this.host.reportOutage(error);
      if (mayPass(error)) for (const runId of runIds) this.retryLater(runId);
      return [];
    });
    this.active += claimed.length;
    const won = new Set(claimed.map(({ runId }) => runId));
    for (const runId of won) this.retries.delete(runId);
    for (const runId of runIds) if (!won.has(runId)) this.finish(runId, false);
    return claimed;
  }

  /** Never rejects. */
  private async execute(record: RunRecord): Promise<void> {
    const { runId } = record;
    const isForCaller = this.executor.callers.has(runId);
    const { execution, outcome } = await this.executor.executeClaimed(record);
    // A suspect is cleared by a step that it ends, or by leaving its process alive for a lease.
    const cleared$ = merge(
      execution.events$.pipe(filter(({ type }) => type === "node-end")),
      timer(this.host.lease.length),
    );
    const clearing =
      this.suspect === runId ? cleared$.subscribe(() => this.clearSuspect(runId)) : undefined;
    await outcome.catch((error: GraphError) => {
      if (isForCaller || ["ABORTED", "UNKNOWN_RUN"].includes(error.code)) return;
      if (execution.hasFailed) return this.onFailure(error);
      this.host.reportOutage(error);
      if (mayPass(error)) this.retryLater(runId);
    });
    clearing?.unsubscribe();
    this.active--;
    this.finish(runId, true);
    if (this.backlog.size > 0 || this.isPollDue) this.triggers$.next();
  }

  private finish(runId: string, wasClaimed: boolean): void {
    this.clearSuspect(runId);
    this.finished.publish(runId, wasClaimed);
  }

  private clearSuspect(runId: string): void {
    if (this.suspect === runId) this.suspect = undefined;
  }

  private retryLater(runId: string): void {
    if (!this.executor.isClosed) this.retries.add(runId);
  }
}
