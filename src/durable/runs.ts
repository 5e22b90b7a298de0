import {
  defer,
  firstValueFrom,
  from,
  merge,
  mergeMap,
  race,
  takeUntil,
  timer,
  type Observable,
  type Subscription,
} from "rxjs";
import type { GraphEvent } from "../engine/index.js";
import { GraphError } from "../shared/graph-error.js";
import type { Process } from "./calls/process.js";
import { Client } from "./client/client.js";
import type { QueueLink } from "./client/scheduler.js";
import { abortOf$ } from "./client/waiter.js";
import { cancelledForGood, closed } from "./errors.js";
import { Background, type Work } from "./executor/background.js";
import { endInPlace } from "./executor/end-in-place.js";
import { Executor } from "./executor/executor.js";
import { LocalScheduler } from "./executor/local-scheduler.js";
import { deleteOldRuns$ } from "./executor/retention.js";
import { tickSchedules$ } from "./executor/schedule-ticks.js";
import { Unparker } from "./executor/unparker.js";
import type { Outcome } from "./journal/run-repository.js";
import { channelOver } from "./live/channel.js";
import { Watchers } from "./live/watchers.js";
import type { CloseOptions, WorkOptions } from "./option-types.js";
import { DEFAULT_CLOSE_TIMEOUT } from "./options.js";
import type { Host } from "./read/host.js";
import { pastAndLive$ } from "./read/past-and-live.js";
import { sharedByRun } from "./read/shared-by-key.js";
import { hostFor } from "./read/versions.js";
import { finalState } from "./replay/stored-values.js";
import type { RunRecord } from "./store/store.js";

const DEFAULT_CONCURRENCY = 100;

interface Options {
  readonly queue: QueueLink | undefined;
  /** False in a process that only stores. */
  readonly hasBackground: boolean;
  /** Hears of each run that fails in the background, and that no `outcome` waits for. */
  readonly onFailure: (error: GraphError) => void;
}

/** The parts of one `durable()` or one worker. The client stores commands, and the executor runs what they make due. */
export class Runs implements Process {
  readonly client: Client;
  readonly executor: Executor;
  readonly background: Background;
  readonly watchers: Watchers;
  private readonly scheduler: LocalScheduler;
  private readonly follow$: (runId: string) => Observable<GraphEvent>;
  /** The number of calls of `outcome` under way, by run. */
  private readonly awaited = new Map<string, number>();
  private maintenance: Subscription | undefined;

  constructor(
    readonly host: Host,
    private readonly options: Options,
  ) {
    const { queue, hasBackground, onFailure } = options;
    const { store, feed } = host.repository;
    const cancelInPlace = (record: RunRecord) =>
      endInPlace(host, record, cancelledForGood(record.runId));
    this.scheduler = new LocalScheduler({
      host,
      process: this,
      queue: queue?.scheduler,
      hasBackground,
    });
    this.client = new Client(host, this.scheduler, cancelInPlace);
    const { dispatcher, childRuns, waiter } = this.client;
    const messengers = queue ? [store, queue.messenger] : [store];
    this.executor = new Executor(host, dispatcher, childRuns, messengers);
    const onUnheardFailure = (error: GraphError) => {
      if (!this.awaited.has(error.runId!)) onFailure(error);
    };
    this.background = new Background(host, this.executor, onUnheardFailure);
    new Unparker(host, this.executor, waiter, onUnheardFailure).start();
    this.follow$ = sharedByRun(host.repository, (runId) => pastAndLive$(host, runId));
    this.watchers = new Watchers({
      host,
      channel: channelOver(queue?.messenger ?? store, feed, () => !!queue || feed.hearsOthers),
      reach: (runId) => this.reach(runId),
      closed$: waiter.closed$,
    });
  }

  /** Resolves when the store shows what this process has so far been told to do with the run. */
  async reach(runId: string): Promise<string> {
    await this.client.callOrder.afterRun(runId);
    return runId;
  }

  outcome(runId: string, signal?: AbortSignal): Promise<Outcome> {
    return this.awaiting(runId, async () => {
      const own = await this.localOutcome(await this.reach(runId), signal);
      if (own) return own;
      const outcome = await this.client.outcome(runId, signal, (taker) =>
        this.outcome(taker, signal),
      );
      const { host } = this;
      const hasOlder = host.byVersion.length > 0;
      const { plan } = hasOlder ? await hostFor(host, await host.patient.load(runId)) : host;
      return { ...outcome, state: finalState(plan.shape, outcome.state) };
    });
  }

  /** While `wait` is under way, the run's failure is the waiter's to report, and not `onFailure`'s. */
  async awaiting<T>(runId: string, wait: () => Promise<T>): Promise<T> {
    const { awaited } = this;
    awaited.set(runId, (awaited.get(runId) ?? 0) + 1);
    try {
      return await wait();
    } finally {
      // The background hears of a failure a moment after those who wait for it.
      const forget = () => {
        if (awaited.get(runId) === 1) awaited.delete(runId);
        else awaited.set(runId, awaited.get(runId)! - 1);
      };
      void this.executor.afterExecution(runId).then(forget);
    }
  }

  events$(runId: string): Observable<GraphEvent> {
    return defer(() =>
      from(this.reach(runId)).pipe(mergeMap(this.follow$), takeUntil(this.client.waiter.closed$)),
    );
  }

  /** After a cancel or a delete: resolves when the run's steps here, if any, have been aborted. */
  async abortLocal(
    runId: string | undefined,
    after: "cancel" | "delete" = "delete",
  ): Promise<void> {
    if (runId === undefined) return;
    this.executor.parked.attempts.dropRun(runId, after === "cancel");
    await this.executor.get(runId)?.execution.look();
  }

  work({ recover = true, concurrency = DEFAULT_CONCURRENCY }: WorkOptions): void {
    const { graph, pollInterval } = this.host;
    const { queue, hasBackground } = this.options;
    const refuse = (why: string) => new GraphError("INVALID_OPTION", `work(): ${why}`);
    if (queue) {
      // A queue's workers do the rest of the work.
      this.maintain(deleteOldRuns$(this.host, { queue: queue.name }));
    } else if (!hasBackground) {
      throw refuse("these runs have background: false. Leave that out in a process that works.");
    } else if (graph === undefined) {
      throw refuse(
        'the graph needs a name of at most 512 characters, by which its runs are known. Give it one: build({ name: "orders" }).',
      );
    } else {
      this.startWork({ scope: { graph }, recover, concurrency, pollInterval });
    }
    this.client.waiter.reopen();
    this.host.patience.renew();
    this.executor.isClosed = false;
  }

  /** From now on, claims what is due, ticks the schedules and deletes old runs. */
  startWork(work: Work): void {
    this.background.start(work);
    const { host, client } = this;
    this.maintain(merge(tickSchedules$(host, client.schedules), deleteOldRuns$(host, work.scope)));
  }

  async close({ timeout = DEFAULT_CLOSE_TIMEOUT }: CloseOptions): Promise<void> {
    this.scheduler.close();
    this.background.stop();
    this.maintenance?.unsubscribe();
    const deadline = timer(timeout).subscribe(() => {
      // Unless a `work()` has come since, nothing waits any longer for a store that is down.
      if (this.executor.isClosed) this.host.patience.end();
    });
    await Promise.all([this.executor.close(timeout), this.client.close(closed)]);
    deadline.unsubscribe();
  }

  private maintain(todo$: Observable<unknown>): void {
    this.maintenance?.unsubscribe();
    this.maintenance = todo$.subscribe();
  }

  /** A run that has paused here may have been told something since, so for that the store is asked. */
  private async localOutcome(runId: string, signal?: AbortSignal): Promise<Outcome | undefined> {
    const outcome = this.executor.get(runId)?.outcome.catch(() => undefined);
    const own = outcome && (await firstValueFrom(race(from(outcome), abortOf$(signal, runId))));
    return own?.status === "done" ? own : undefined;
  }
}
