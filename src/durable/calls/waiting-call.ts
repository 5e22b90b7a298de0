import {
  Observable,
  ReplaySubject,
  concatMap,
  filter,
  firstValueFrom,
  race,
  type Subscription,
} from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import { closed } from "../errors.js";
import type { LocalCaller, Owned } from "../executor/executor.js";
import type { ExecutionRequest } from "../executor/request.js";
import type { LiveOptions } from "../executor/settings.js";
import type { Outcome } from "../journal/run-repository.js";
import { decide, isAtRest } from "../lifecycle/decide.js";
import { outcomeOf } from "../read/look-back.js";
import { pastAndLive$ } from "../read/past-and-live.js";
import type { RunRecord } from "../store/store.js";
import type { Caller } from "./caller.js";
import type { Process } from "./process.js";

type Execute = (claimed: RunRecord) => Promise<void>;

/** A caller's wait for one run. The run executes here, with the caller's options, unless another has it. */
export class WaitingCall implements LocalCaller {
  wasWoken = false;
  private owned: Owned | undefined;
  private owned$ = new ReplaySubject<Owned>(1);
  /** The events of another process's steps. */
  private watching: { subscription: Subscription; done: Promise<void> } | undefined;

  constructor(
    private readonly process: Process,
    readonly runId: string,
    readonly options: LiveOptions,
    private readonly caller: Caller,
  ) {}

  get asyncContext(): LocalCaller["asyncContext"] {
    return this.caller.asyncContext;
  }

  /** Throws unless the call may still store something. */
  checkWanted(evenIfStopped = false): void {
    if (this.process.executor.isClosed) throw closed();
    if (this.caller.stopReason && !evenIfStopped) throw this.caller.stopReason;
  }

  /** Resolves when the store shows the run as this process's, or never will. */
  async execute(
    request: Omit<ExecutionRequest, "runId" | "options" | "asyncContext">,
  ): Promise<Owned> {
    const { runId, options, asyncContext } = this;
    const owned = this.process.executor.execute({ ...request, runId, options, asyncContext });
    this.follow(owned);
    await owned.execution.begun;
    // Later calls on the run must find it cancelled.
    if (this.caller.stopReason) await owned.ended;
    return owned;
  }

  follow(owned: Owned): void {
    const { execution } = owned;
    if (this.owned === owned) return;
    this.owned = owned;
    this.wasWoken = false;
    this.watching?.subscription.unsubscribe();
    this.watching = undefined;
    this.caller.listenTo(owned);
    this.caller.whenStopped((reason) => {
      execution.stop(reason);
      // Holds up later calls on the thread until it is free, as a cancel does.
      void this.process.client.callOrder.inOrder(execution.request, () => owned.ended);
    });
    this.owned$.next(owned);
  }

  /** From now on, whatever claims the run in this process runs it with this caller's options. */
  reserve(): void {
    const { callers } = this.process.executor;
    if (!callers.has(this.runId)) callers.set(this.runId, this);
  }

  /** Follows the run's execution in this process, if it has one. */
  join(): void {
    const owned = this.process.executor.get(this.runId);
    this.reserve();
    if (owned) this.follow(owned);
  }

  /** Stops following an execution that has ended, and goes on waiting. */
  forget(): void {
    this.owned = undefined;
    this.owned$ = new ReplaySubject(1);
    this.caller.whenStopped(() => {});
  }

  leave(): void {
    const { callers } = this.process.executor;
    const { runId } = this;
    if (callers.get(runId) === this) callers.delete(runId);
    // A wake-up that was left to this caller must not be lost with it.
    if (this.wasWoken)
      this.process.client.dispatcher.touched({ runId, threadId: null }).catch(() => {});
    this.watching?.subscription.unsubscribe();
  }

  /**
   * Follows the run until it is at rest. `from` is where in its journal the caller's events begin.
   * `execute` is given the run if it can be claimed.
   */
  async outcome(
    from: number,
    execute: Execute = (claimed) => this.executeClaimed(claimed),
  ): Promise<Outcome> {
    const { host, client } = this.process;
    for (;;) {
      const { owned } = this;
      if (owned) {
        const outcome = await owned.outcome.catch((error: GraphError) => {
          // A conflict with no lease: the execution was another caller's claim, which lost.
          if (error.code !== "CONFLICT" || owned.execution.hasLease) throw error;
          if (this.owned === owned) this.forget();
        });
        if (!outcome || this.owned !== owned) continue;
        // It may have paused just as the caller's answers came.
        const record = outcome.status === "paused" && (await host.patient.record(this.runId));
        if (this.owned !== owned) continue;
        this.forget();
        if (!record || isAtRest(record)) return outcome;
        from = record.length;
      }
      this.caller.whenStopped(() => void this.cancel());
      const atRest$ = client.waiter.record$(this.runId).pipe(
        concatMap((record) => this.look(record, from, execute)),
        filter((record) => record !== undefined),
      );
      const found = await firstValueFrom(race(this.owned$, atRest$));
      if ("execution" in found) continue;
      if (found.joined !== undefined) return this.outcomeOfTaker(found.joined);
      await this.watching?.done;
      return outcomeOf(host, await host.patient.read(found));
    }
  }

  /** The run that has taken the caller's input is another's, so a stop only ends the wait for it. */
  private async outcomeOfTaker(runId: string): Promise<Outcome> {
    const { host, client } = this.process;
    const stop$ = new Observable<never>((subscriber) =>
      this.caller.whenStopped((reason) => subscriber.error(reason)),
    );
    const record = await client.waiter.until(runId, isAtRest, stop$);
    await this.watching?.done;
    return outcomeOf(host, await host.patient.read(record));
  }

  /** Gives the record if the run is at rest. Else claims the run, or watches it. */
  private async look(
    record: RunRecord,
    from: number,
    execute: Execute,
  ): Promise<RunRecord | undefined> {
    const { executor } = this.process;
    const [, [effect]] = decide(record, { type: "follow" });
    const mayClaim = effect === "claim" && !executor.get(this.runId);
    const [claimed] = mayClaim ? await executor.claim([this.runId], true).catch(() => []) : [];
    this.join();
    if (claimed) await execute(claimed);
    else if (!this.owned && effect) this.watch(from);
    return effect === "give-outcome" && !this.owned ? record : undefined;
  }

  /** Waits out a store that is down: nobody would hear of a failure, and the run would go on. */
  private async cancel(): Promise<void> {
    const { host, client } = this.process;
    await host.patience
      .call(() => client.cancel(this.runId))
      .catch((error: GraphError) => {
        if (error.code !== "UNKNOWN_RUN") host.report(error);
      });
  }

  private async executeClaimed(claimed: RunRecord): Promise<void> {
    this.follow(await this.process.executor.executeClaimed(claimed));
  }

  private watch(from: number): void {
    if (this.watching || !this.caller.isListening) return;
    let subscription!: Subscription;
    // An error is ignored here, since the wait for the outcome throws it too.
    const done = new Promise<void>((resolve) => {
      subscription = pastAndLive$(this.process.host, this.runId, from).subscribe({
        next: (event) => {
          if (event.type !== "run-end") this.caller.tell(event);
        },
        error: () => resolve(),
        complete: resolve,
      });
    });
    this.watching = { subscription, done };
  }
}
