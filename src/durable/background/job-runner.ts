import { EMPTY_CONTEXT, asGraphError, copyContext, type GraphEvent } from "../../engine/index.js";
import { GraphError, type GraphErrorCode } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import { cancelledForGood } from "../errors.js";
import { encode } from "../format/codec.js";
import type { EndEntry } from "../format/entries.js";
import { storeError } from "../format/stored-error.js";
import type { StoredRun } from "../journal/run-repository.js";
import { hasEnded, isDue } from "../journal/standing.js";
import { checkBreakpoints } from "../options.js";
import type { Host } from "../read/host.js";
import { Caller } from "../session/caller.js";
import { endInPlace } from "../session/end-in-place.js";
import { openStored, type Opening } from "../session/opening.js";
import type { Session } from "../session/session.js";
import type { Sessions } from "../session/sessions.js";
import type { RunRecord } from "../store/store.js";
import { CANCEL_PATIENCE } from "./canceller.js";
import { followUp, type Dispatcher } from "./dispatcher.js";
import { MAX_LOST_WORKERS, SUSPECT_AFTER, workerLost } from "./lost-workers.js";

/** What becomes of a job: it is finished, or goes back in line at once or after a while. */
export type Verdict = "finished" | "hand-on" | "postpone";

interface Parts {
  readonly host: Host;
  readonly sessions: Sessions;
  readonly dispatcher: Dispatcher;
  readonly listener?: ((event: GraphEvent) => void) | undefined;
  /** Hears of each run that fails. */
  readonly onFailure?: (error: GraphError) => void;
}

/** What one look at a run has found. */
interface Job {
  readonly runId: string;
  /** Whether a run that is `running` has lost its process. */
  readonly recovers: boolean;
  record?: RunRecord | undefined;
  run?: StoredRun;
  verdict?: Verdict;
}

/** These are not the run's fault: it stays unfinished, for a later try or another worker. */
const PASSING: readonly GraphErrorCode[] = ["STORE_FAILED", "CONFLICT", "NEWER_FORMAT"];

/** With these the journal is sound, so the thread can keep what the run wrote. `NODE_FAILED` is a `context` function's. */
const KEPT: readonly GraphErrorCode[] = ["WORKER_LOST", "NODE_FAILED"];

const isPassing = (error: GraphError): boolean => PASSING.includes(error.code);

/** Takes runs up from the store, for no caller. It knows nothing of who tells it which. */
export class JobRunner {
  isDraining = false;
  private readonly underWay = new Set<Promise<Verdict>>();
  private suspect: Job | undefined;

  constructor(private readonly parts: Parts) {}

  /** Takes a run as far as it goes. Never rejects. */
  take(runId: string, recovers: boolean): Promise<Verdict> {
    const verdict = copyContext(EMPTY_CONTEXT)
      .runInAsyncScope(() => this.workOn({ runId, recovers }))
      .catch((error: GraphError) => {
        this.parts.host.report(error);
        return "postpone" as const;
      })
      .finally(() => this.underWay.delete(verdict));
    this.underWay.add(verdict);
    return verdict;
  }

  /** Resolves when the steps in flight have been committed, and their runs let go. */
  async drain(): Promise<void> {
    const sessions = this.parts.sessions.all();
    this.isDraining = true;
    for (const session of sessions) session.drain();
    await Promise.all([...this.underWay, ...sessions.map(({ ended }) => ended)]);
  }

  private async workOn(job: Job): Promise<Verdict> {
    const { host, sessions, dispatcher, listener, onFailure } = this.parts;
    const { runId } = job;
    for (let owner; (owner = sessions.get(runId));) await owner.ended;
    const session = sessions.begin(runId, { outlastsStore: true }, () => this.open(job));
    const caller = this.follow(job, session, listener);
    let isOver = false;
    try {
      const outcome = await session.outcome;
      if (outcome) caller.end(runId, outcome.status, outcome.state);
      else if (session.hasClaimed || job.verdict) return job.verdict ?? "hand-on";
      isOver = outcome?.status === "done";
    } catch (thrown) {
      const error = asGraphError(thrown);
      if (error.code === "CONFLICT") return (await this.isStillOwed(job)) ? "postpone" : "finished";
      if (isPassing(error)) throw error;
      // A run that was taken up has stored its own ending.
      if (session.hasClaimed) caller.fail(runId, error, host.plan.shape.start);
      const hasFailed = session.hasClaimed || (await this.markFailed(job, error));
      if (hasFailed && error.code !== "ABORTED" && error.code !== "UNKNOWN_RUN") onFailure?.(error);
      // The job ends only when the store shows that nothing is left to do.
      if (await this.isStillOwed(job)) return "postpone";
    } finally {
      this.acquit(job);
    }
    await followUp(host.repository, dispatcher, { runId, threadId: job.record?.threadId }, isOver);
    return "finished";
  }

  private follow(job: Job, session: Session, listener: Parts["listener"]): Caller {
    const caller = new Caller([listener], undefined);
    caller.follow(session);
    session.events$.subscribe(({ type }) => type === "node-end" && this.acquit(job));
    return caller;
  }

  private async open(job: Job): Promise<Opening | undefined> {
    const { host, dispatcher } = this.parts;
    const { repository } = host;
    const record = (job.record = await repository.store.get(job.runId));
    if (!record && dispatcher.queue !== null) host.report(strayJob(dispatcher.queue, job.runId));
    if (!record || !this.isOwed(job, record)) return undefined;
    if (this.isDraining) return void (job.verdict = "hand-on");

    const run = (job.run = await repository.read(record));
    const { fruitlessClaims, header, hasBegun, isAttended } = run.index;
    if (!hasBegun) checkBreakpoints(host.plan, header.options?.pauseBefore);
    const opening = await openStored(repository, run, {});
    const cancel = opening.messages.find(({ type }) => type === "cancel");
    // No job keeps watch over a caller's process, so a queue cannot know that it has died.
    const isCallers = record.status === "running" && isAttended && dispatcher.queue !== null;
    if (isCallers && !(cancel && Date.now() - cancel.at >= CANCEL_PATIENCE)) return undefined;
    if (cancel) return void (await endInPlace(host, run, cancelledForGood(job.runId)));

    if (fruitlessClaims >= MAX_LOST_WORKERS) throw await workerLost(host, run);
    if (fruitlessClaims >= SUSPECT_AFTER) {
      if (this.suspect) return void (job.verdict = "postpone");
      this.suspect = job;
    }
    return opening;
  }

  private isOwed({ recovers }: Job, record: RunRecord): boolean {
    const isLeft = recovers && record.status === "running";
    return this.parts.dispatcher.serves(record) && (isLeft || isDue(record));
  }

  private async isStillOwed(job: Job): Promise<boolean> {
    const latest = await this.parts.host.repository.store.get(job.runId);
    return latest !== undefined && !hasEnded(latest) && this.isOwed(job, latest);
  }

  /** Fails a run that could not be taken up. False if its journal has grown since. */
  private async markFailed({ record, run }: Job, error: GraphError): Promise<boolean> {
    const { host } = this.parts;
    if (run?.index.header.keepPartial && KEPT.includes(error.code)) {
      return endInPlace(host, run, error).then(() => true);
    }
    if (!record) return false;
    const end: EndEntry = {
      type: "end",
      at: Date.now(),
      status: "failed",
      error: storeError(error),
    };
    const { runId, length, token } = record;
    const commit = { expect: length, token, entries: [encode(end)], status: "failed" } as const;
    return (await host.repository.store.append(runId, commit)) === "ok";
  }

  private acquit(job: Job): void {
    if (this.suspect === job) this.suspect = undefined;
  }
}

function strayJob(queue: string, runId: string): GraphError {
  const message =
    `Queue ${quote(queue)} named run ${quote(runId)}, which this worker's store does not have. ` +
    "Unless it was deleted, give the worker the same store as its clients, and call requeue().";
  return Object.assign(new GraphError("UNKNOWN_RUN", message), { runId });
}
