import { Subject, type Subscription, firstValueFrom, from, map, merge, race, timer } from "rxjs";
import { copyContext } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Dispatcher } from "../client/dispatcher.js";
import type { ChildRuns } from "../client/child-runs.js";
import type { Messenger } from "../journal/feed.js";
import type { Outcome } from "../journal/run-repository.js";
import { relay$ } from "../live/relay.js";
import type { Host } from "../read/host.js";
import { ParkedAttempts } from "../replay/parked-attempts.js";
import type { RunRecord } from "../store/store.js";
import type { ChildControl } from "./children.js";
import { Execution } from "./execution.js";
import { expireLease, keepLeases } from "./leases.js";
import { prepareClaimed } from "./prepare-claimed.js";
import type { ExecutionRequest, Parked } from "./request.js";

/** A caller who waits for a run. If the run is claimed here, it runs with the caller's options. */
export interface LocalCaller extends Pick<ExecutionRequest, "options" | "asyncContext"> {
  /** Whether the run has fallen due, and its claim has been left to this caller. */
  wasWoken: boolean;
  follow(owned: Owned): void;
}

/** A run that this process is executing. */
export interface Owned {
  readonly execution: Execution;
  /** As the execution's, once the run has been let go and whoever is next has been woken. */
  readonly outcome: Promise<Outcome>;
  /** Never rejects. */
  readonly ended: Promise<void>;
}

/** The runs that one `durable()` or one worker owns. Each has one execution at most. */
export class Executor {
  readonly callers = new Map<string, LocalCaller>();
  /** Gives each execution before it has read anything. */
  readonly begun$ = new Subject<Owned>();
  readonly parked: Parked = { attempts: new ParkedAttempts(), woken$: new Subject() };
  isClosed = false;
  private readonly executions = new Map<string, Execution>();
  private readonly owned = new Map<string, Owned>();
  /** By run, the work that follows its execution: expiring its lease, and waking who is next. */
  private readonly ending = new Map<string, Promise<void>>();
  /** What must not be cut off by `close`. */
  private readonly pending = new Set<Promise<unknown>>();
  /** Claims that have been won, each with the function to call when its execution has begun. */
  private readonly unexecuted = new WeakMap<RunRecord, () => void>();
  private upkeep: Subscription | undefined;
  private users = 0;

  constructor(
    private readonly host: Host,
    private readonly dispatcher: Dispatcher,
    private readonly childRuns: ChildRuns,
    private readonly messengers: readonly Messenger[],
  ) {}

  get(runId: string): Owned | undefined {
    return this.owned.get(runId);
  }

  /**
   * Waits until this process is not executing a run that the store has shown as released or deleted.
   * False if this process has claimed it again since it had this fence.
   */
  async waitForRelease(runId: string, fence = Infinity): Promise<boolean> {
    let owned = this.owned.get(runId);
    while (owned) {
      if (owned.execution.fence > fence) return false;
      void owned.execution.look();
      await owned.ended;
      owned = this.owned.get(runId);
    }
    return true;
  }

  /** Resolves when all that follows from the end of a run's execution here is over. */
  async afterExecution(runId: string): Promise<void> {
    await this.ending.get(runId);
  }

  /** Takes the lease on each of the runs that is due. Pass each record that it gives to `execute`, or `close` hangs. */
  claim(wanted: readonly string[], recover: boolean): Promise<RunRecord[]> {
    const { repository, lease, version, versions } = this.host;
    // A run that executes here is not recovered, even if its lease has expired.
    const runIds = wanted.filter((runId) => !recover || !this.owned.get(runId)?.execution.hasLease);
    if (this.isClosed || runIds.length === 0) return Promise.resolve([]);
    const claimed = repository.store.claim({
      runIds,
      lease,
      recover,
      version,
      versions,
      now: Date.now(),
    });
    return this.track(
      claimed.then((records) => {
        for (const record of records)
          void this.track(new Promise<void>((resolve) => this.unexecuted.set(record, resolve)));
        return records;
      }),
    );
  }

  /** Executes a claimed run, with the options of the caller who waits for it here, if there is one. */
  executeClaimed(record: RunRecord): Promise<Owned> {
    const { runId, threadId } = record;
    const begin = () => {
      const caller = this.callers.get(runId);
      const { options = {}, asyncContext = copyContext(this.host.asyncContext) } = caller ?? {};
      const prepare = () => prepareClaimed(this.host, record);
      const request = { runId, threadId, options, asyncContext, prepare };
      const owned = this.execute({ ...request, claimed: record, storesRefusal: true });
      caller?.follow(owned);
      return owned;
    };
    return this.waitForRelease(runId).then(begin);
  }

  /** The run must have no execution. */
  execute(request: ExecutionRequest): Owned {
    const { runId, asyncContext } = request;
    const execution = asyncContext.runInAsyncScope(
      () => new Execution(this.host, request, this.parked, this.children),
    );
    const leave = this.use();
    const outcome = execution.outcome.finally(async () => {
      this.executions.delete(runId);
      this.ending.set(runId, ended);
      const { hasLease, isAbandoned } = execution;
      // Done while the run is still in `owned`, or it could expire the lease of the next execution.
      if (hasLease && isAbandoned) await expireLease(this.host, runId).catch(() => {});
      this.owned.delete(runId);
      leave();
      if (!hasLease) return;
      // If an abandoned run has ended, another process ended it, and has reported its notices.
      if (isAbandoned) await this.dispatcher.touched(request).catch(this.report);
      else await this.dispatcher.released(request).catch(this.report);
    });
    const forget = () => {
      if (this.ending.get(runId) === ended) this.ending.delete(runId);
    };
    const ended: Promise<void> = outcome.then(forget, forget);
    const owned = { execution, outcome, ended };
    this.executions.set(runId, execution);
    this.owned.set(runId, owned);
    void this.track(ended);
    if (request.claimed) this.unexecuted.get(request.claimed)?.();
    this.begun$.next(owned);
    if (this.isClosed) execution.close();
    return owned;
  }

  /** Passes on the end of a run whose owner has died before it could. */
  followUp(record: RunRecord): void {
    void this.track(this.dispatcher.touched(record, record).catch(this.report));
  }

  /** Keeps leases, hears wake-ups and serves watchers, until the function that it gives is called. */
  use(): () => void {
    const { host, executions, messengers } = this;
    const { feed } = host.repository;
    this.users++;
    if (this.users === 1) {
      this.upkeep = copyContext(this.host.asyncContext).runInAsyncScope(() =>
        keepLeases(host, executions),
      );
      this.upkeep.add(feed.wakeUps$.subscribe(({ runId }) => void executions.get(runId)?.look()));
      this.upkeep.add(merge(...messengers.map((each) => relay$(feed, each))).subscribe());
    }
    return () => {
      this.users--;
      if (this.users === 0) this.upkeep!.unsubscribe();
    };
  }

  /** Lets the running steps commit for so long, aborts the others, and leaves the runs to the next owner. */
  async close(timeout: number): Promise<void> {
    this.isClosed = true;
    const closing = [...this.executions.values()];
    for (const execution of closing) execution.close();
    const settled = this.settled();
    const timedOut$ = timer(timeout).pipe(map(() => true));
    const isLate = await firstValueFrom(race(from(settled), timedOut$));
    // After a `work()` in between, the later executions are wanted.
    const late = this.isClosed ? this.executions.values() : closing;
    if (isLate) for (const execution of late) execution.closeNow();
    await settled;
    this.parked.attempts.dropAll();
  }

  private async settled(): Promise<void> {
    while (this.isClosed && this.pending.size > 0) await Promise.allSettled(this.pending);
  }

  private track<T>(work: Promise<T>): Promise<T> {
    const leave = () => this.pending.delete(work);
    this.pending.add(work);
    work.then(leave, leave);
    return work;
  }

  private readonly children: ChildControl = {
    wake: (child) => {
      const created = this.dispatcher.created({ ...child, threadId: null, status: "queued" });
      void this.track(created.catch(this.report));
    },
    cancel: (parent, children) => this.track(this.childRuns.cancelSome(parent, children)),
  };

  private readonly report = (error: GraphError): void => {
    if (error.code !== "UNKNOWN_RUN") this.host.reportOutage(error);
  };
}
