import type { StoredRun } from "../durable/journal/run-repository.js";
import { isAtRest } from "../durable/read/follow.js";
import { openStored } from "../durable/session/opening.js";
import { checkBreakpoints } from "../durable/options.js";
import { Session, type Host } from "../durable/session/session.js";
import type { RunRecord } from "../durable/store/store.js";
import type { GraphEvent } from "../engine/model/events.js";
import { asGraphError } from "../engine/model/failures.js";
import { GraphError, type GraphErrorCode } from "../shared/graph-error.js";
import { quote } from "../shared/wording.js";
import { MAX_LOST_WORKERS, SUSPECT_AFTER, workerLost } from "./lost-workers.js";

/** What becomes of a job: it is finished, or goes back in line at once or after a while. */
export type Verdict = "finished" | "hand-on" | "postpone";

interface Parts {
  readonly host: Host;
  readonly queue: string;
  readonly context: unknown;
  readonly listener: ((event: GraphEvent) => void) | undefined;
  readonly report: (error: GraphError) => void;
}

/** These are not the run's fault: it stays unfinished, for a later try or another worker. */
const PASSING: readonly GraphErrorCode[] = ["STORE_FAILED", "CONFLICT", "NEWER_FORMAT"];

const isPassing = (error: GraphError | undefined): boolean =>
  PASSING.includes(error?.code as never);

/** One worker's runs, from its start until it is drained. It knows the store, and not Redis. */
export class JobRunner {
  private readonly sessions = new Set<Session>();
  private readonly underWay = new Set<Promise<Verdict>>();
  private suspect: StoredRun | undefined;
  private isDraining = false;

  constructor(private readonly parts: Parts) {}

  /** Takes a run as far as it goes. Never rejects. */
  take(runId: string): Promise<Verdict> {
    const verdict = this.workOn(runId)
      .catch((error: GraphError) => {
        this.parts.report(error);
        return "postpone" as const;
      })
      .finally(() => this.underWay.delete(verdict));
    this.underWay.add(verdict);
    return verdict;
  }

  /** Resolves when the steps in flight have been committed, and their runs let go. */
  async drain(): Promise<void> {
    this.isDraining = true;
    for (const session of this.sessions) session.drain();
    await Promise.all(this.underWay);
  }

  private async workOn(runId: string): Promise<Verdict> {
    const { repository } = this.parts.host;
    const record = await repository.store.get(runId);
    if (!record) this.parts.report(strayJob(this.parts.queue, runId));
    if (!record || !this.isOwed(record)) return "finished";
    try {
      return await this.conduct(await repository.read(record));
    } catch (thrown) {
      const error = Object.assign(asGraphError(thrown), { runId });
      // A run that was taken up has stored its own ending, which this leaves alone.
      if (!isPassing(error)) await repository.markFailed(record, error);
      else if (error.code !== "CONFLICT") throw error;
      // The job ends only when the store shows that nothing is left to do.
      const latest = await repository.store.get(runId);
      return latest && this.isOwed(latest) ? "postpone" : "finished";
    }
  }

  private isOwed({ queue, status }: RunRecord): boolean {
    return queue === this.parts.queue && !isAtRest(status);
  }

  private async conduct(run: StoredRun): Promise<Verdict> {
    const { host, context } = this.parts;
    const { fruitlessClaims, header, hasBegun } = run.ledger;
    if (this.isDraining) return "hand-on";
    if (!hasBegun) checkBreakpoints(host.plan, header.options?.pauseBefore);
    if (fruitlessClaims >= MAX_LOST_WORKERS) throw await workerLost(host, run);
    if (fruitlessClaims >= SUSPECT_AFTER) {
      if (this.suspect) return "postpone";
      this.suspect = run;
    }

    const options = { context, listener: this.listenerOf(run), outlastsStore: true };
    const session = new Session(host, run.record.runId, options, () =>
      openStored(host.repository, run, {}, host.maxStepBytes),
    );
    this.sessions.add(session);
    try {
      return (await session.outcome) ? "finished" : "hand-on";
    } finally {
      this.sessions.delete(session);
      this.acquit(run);
    }
  }

  private listenerOf(run: StoredRun) {
    return (event: GraphEvent): void => {
      if (event.type === "node-end") this.acquit(run);
      if (event.type !== "run-end" || !isPassing(event.error)) this.parts.listener?.(event);
    };
  }

  private acquit(run: StoredRun): void {
    if (this.suspect === run) this.suspect = undefined;
  }
}

function strayJob(queue: string, runId: string): GraphError {
  const message =
    `Queue ${quote(queue)} named run ${quote(runId)}, which this worker's store does not have. ` +
    "Unless it was deleted, give the worker the same store as its clients, and call requeue().";
  return Object.assign(new GraphError("UNKNOWN_RUN", message), { runId });
}
