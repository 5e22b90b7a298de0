import { firstValueFrom, mergeMap, race, timer } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Waiter } from "../client/waiter.js";
import { decide } from "../lifecycle/decide.js";
import type { Host } from "../read/host.js";
import { markIn } from "../replay/park-recorder.js";
import type { Executor, Owned } from "./executor.js";
import { prepareStored } from "./prepare.js";
import type { WokenAttempts } from "./request.js";

/** Somebody has cancelled or deleted the run, or closed this process. That is nothing to report. */
const NO_TROUBLE: readonly GraphError["code"][] = ["ABORTED", "UNKNOWN_RUN"];

/** Claims a paused run again, for a parked attempt whose own work has come back. */
export class Unparker {
  constructor(
    private readonly host: Host,
    private readonly executor: Executor,
    private readonly waiter: Waiter,
    private readonly onFailure: (error: GraphError) => void,
  ) {}

  start(): void {
    this.executor.parked.woken$.pipe(mergeMap((woken) => this.unpark(woken))).subscribe();
  }

  /** Never rejects. The first attempt is the one that has woken, and the others are its callers. */
  private async unpark(woken: WokenAttempts): Promise<void> {
    const attempt = woken.attempts[0]!;
    const { mark } = attempt;
    // Its mark changes once it runs again, also if it is then parked anew.
    const isWaiting = () => mark !== undefined && attempt.mark === mark;
    try {
      while (isWaiting() && !this.executor.isClosed) {
        if (!(await this.tryOnce(woken))) break;
      }
    } catch (error) {
      if (!NO_TROUBLE.includes((error as GraphError).code)) this.host.report(error as GraphError);
    }
    if (isWaiting()) attempt.drop();
  }

  /** False if the attempt can never go on. */
  private async tryOnce(woken: WokenAttempts): Promise<boolean> {
    const { host, executor } = this;
    const { runId, threadId, token, options, asyncContext, attempts } = woken;
    const record = await host.patient.record(runId);
    const [, [effect]] = decide(record, { type: "go-on" });
    if (record.token !== token || effect === "refuse-ended") return false;
    const run = executor.get(runId) ? undefined : await host.patient.read(record);
    const [attempt] = attempts;

    const owned = executor.get(runId);
    if (owned) {
      owned.execution.adopt(attempts);
      await owned.ended;
      return true;
    }
    if (executor.isClosed || markIn(run!.index, attempt!.step) !== attempt!.mark) return false;
    // Another owner, or a caller who is about to be one, may only have woken another branch.
    if (effect === "follow" || executor.callers.has(runId)) {
      const changed$ = host.repository.feed.wakeUpsOf$(runId);
      await firstValueFrom(race(changed$, timer(host.pollInterval), this.waiter.closed$));
      return true;
    }
    const prepare = () => prepareStored(host, run!);
    const claimed = executor.execute({ runId, threadId, options, asyncContext, prepare });
    claimed.execution.adopt(attempts);
    await this.awaitOutcome(claimed);
    return true;
  }

  private async awaitOutcome({ execution, outcome }: Owned): Promise<void> {
    try {
      await outcome;
    } catch (thrown) {
      const error = thrown as GraphError;
      if (execution.hasFailed && error.code !== "ABORTED") this.onFailure(error);
      // After a conflict, something has happened to the run since it was read.
      else if (error.code !== "CONFLICT") throw error;
    }
  }
}
