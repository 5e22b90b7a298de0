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
} from "rxjs";
import { copyContext } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import { Topics, type WakeUp } from "../journal/feed.js";
import { lookOnDemand$ } from "../live/on-demand.js";
import type { Host } from "../read/host.js";
import { mayPass } from "../store/store-failure.js";
import type { RunRecord } from "../store/store.js";
import type { Executor } from "./executor.js";

/** The most runs that one look at the store brings. */
const MOST_AT_ONCE = 1000;
/** How long after a failure of the store a run is tried again. */
const RETRY_DELAY = 1000;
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

/** Executes runs for no caller: wake-ups and polls → claim → execute, so many at once. */
export class Background {
  /** The ids of the runs to look at, in order, each with whether it may have lost its owner. */
  private readonly backlog = new Map<string, boolean>();
  private readonly triggers$ = new Subject<void>();
  /** Tells when a run of the backlog has been executed (`true`), or was not to be had. */
  private readonly looked = new Topics<boolean>();
  /** The runs that the store has failed under, each with the time up to which it is tried again. */
  private readonly retries = new Map<string, number>();
  private retryTimer: ReturnType<typeof setTimeout> | undefined;
  private pipeline: Subscription | undefined;
  private polling: Subscription | undefined;
  private work: Work | undefined;
  private isPollDue = false;
  private active = 0;
  private suspect: string | undefined;

  constructor(
    private readonly host: Host,
    private readonly executor: Executor,
    private readonly onFailure: (error: GraphError) => void,
  ) {}

  get isWorking(): boolean {
    return this.work !== undefined;
  }

  /** Has a run claimed if it is due, as soon as there is room. */
  wake(runId: string, recover = false): void {
    if (this.executor.isClosed) return;
    this.backlog.set(runId, recover || (this.backlog.get(runId) ?? false));
    this.trigger();
  }

  /** As `wake`. Resolves when that has come to an end, with whether the run was claimed. */
  async take(runId: string): Promise<boolean> {
    if (this.executor.isClosed) return false;
    const looked = firstValueFrom(this.looked.listen$(runId));
    this.wake(runId);
    return looked;
  }

  /** From now on, also takes what the store has due, and what other processes say is. */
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
    const open$ = feed.wakeUps$.pipe(filter((wakeUp) => wakeUp.isOpen && isInScope(wakeUp)));
    // With a long backlog, the poll finds them in their order, and keeps nothing in memory.
    const hasRoom = () => this.backlog.size < MOST_AT_ONCE;
    this.polling.add(open$.pipe(filter(hasRoom)).subscribe(({ runId }) => this.wake(runId)));
  }

  stop(): void {
    this.polling?.unsubscribe();
    this.work = undefined;
    this.suspect = undefined;
    clearTimeout(this.retryTimer);
    this.retryTimer = undefined;
    this.retries.clear();
    for (const runId of this.backlog.keys()) this.looked.publish(runId, false);
    this.backlog.clear();
  }

  private trigger(): void {
    if (this.pipeline) return this.triggers$.next();
    const claimed$ = lookOnDemand$(this.triggers$, () => this.claimNext());
    this.pipeline = new Subscription();
    // Whoever wakes the first run must not lend it, or any later one, their async context.
    copyContext(this.host.asyncContext).runInAsyncScope(() =>
      claimed$
        .pipe(
          mergeAll(),
          mergeMap((record) => this.execute(record)),
        )
        .subscribe(),
    );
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
    for (const { runId, status, recoveries = 0 } of this.work ? pick(claimable) : []) {
      // Its lease has expired because this process was held up. The next renewal mends that.
      if (this.executor.get(runId)) continue;
      if (recoveries >= SUSPECT_AFTER && (this.suspect ??= runId) !== runId) continue;
      this.backlog.set(runId, status === "running");
    }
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
    const trial =
      this.suspect === runId ? cleared$.subscribe(() => this.clearSuspect(runId)) : undefined;
    await outcome.catch((error: GraphError) => {
      if (isForCaller || ["ABORTED", "UNKNOWN_RUN"].includes(error.code)) return;
      if (execution.hasFailed) return this.onFailure(error);
      this.host.reportOutage(error);
      if (mayPass(error)) this.retryLater(runId);
    });
    trial?.unsubscribe();
    this.active--;
    this.finish(runId, true);
    if (this.backlog.size > 0 || this.isPollDue) this.triggers$.next();
  }

  private finish(runId: string, wasClaimed: boolean): void {
    this.clearSuspect(runId);
    this.looked.publish(runId, wasClaimed);
  }

  private clearSuspect(runId: string): void {
    if (this.suspect === runId) this.suspect = undefined;
  }

  /**
   * The store has failed under a run, which may have no other process to find it. A claim whose reply
   * was lost has left a lease, so the tries go on until that has expired.
   */
  private retryLater(runId: string): void {
    if (this.executor.isClosed) return;
    this.retries.set(runId, Date.now() + this.host.lease.length);
    this.armRetries();
  }

  private armRetries(): void {
    if (this.retryTimer || this.retries.size === 0) return;
    this.retryTimer = setTimeout(() => {
      this.retryTimer = undefined;
      for (const [runId, until] of this.retries) {
        if (until < Date.now()) this.retries.delete(runId);
        this.wake(runId, true);
      }
      this.armRetries();
    }, RETRY_DELAY);
    // A store that is down for good must not keep the process alive. Browsers have no `unref`.
    this.retryTimer.unref?.();
  }
}
