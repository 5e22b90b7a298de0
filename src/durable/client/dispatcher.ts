import { GraphError } from "../../shared/graph-error.js";
import { quote, quoteAll } from "../../shared/wording.js";
import { decide, type Effect } from "../lifecycle/decide.js";
import type { Site } from "../read/host.js";
import type { NewRun, RunRecord } from "../store/store.js";
import type { Scheduler } from "./scheduler.js";

type RunName = Pick<RunRecord, "runId" | "threadId" | "lock">;

/** How many of a lock's holders are woken from each end of their list, when one has left. */
const WOKEN_HOLDERS = 8;

/** After a change to a run in the store, asks `decide` what follows, and wakes whoever has to act. */
export class Dispatcher {
  constructor(
    private readonly site: Site,
    private readonly scheduler: Scheduler,
    private readonly followUp: (record: RunRecord) => Promise<void>,
  ) {}

  /** A run has been created. Unless it may be waiting for a thread or a lock, its record needs no read. */
  created(run: NewRun): Promise<void> {
    const { runId, token, threadId, queue, status, graph, maxWaitingTurns, lock } = run;
    if (maxWaitingTurns || lock) return this.touched(run);
    const now = Date.now();
    const record = { runId, token, threadId, queue, status, length: 1, fence: 0 };
    const times = { createdAt: now, updatedAt: now };
    return this.touched(run, { ...record, ...times, ...(graph !== undefined && { graph }) });
  }

  /** A run may have changed. */
  touched(run: RunName, known?: RunRecord): Promise<void> {
    return this.dispatch(run, "touched", known);
  }

  /**
   * A run has been posted to since this record of it was read. If that makes it due, it is woken
   * without another read, which does no harm if it has moved on. A queue's job needs the record as it is.
   */
  posted(before: RunRecord): Promise<void> {
    const { length = 0, seen = 0, taken = 0 } = before.inbox ?? {};
    const record = { ...before, inbox: { length: length + 1, seen, taken } };
    const isDue = decide(record, { type: "touched" })[1].includes("wake");
    return this.touched(record, isDue && record.queue === null ? record : undefined);
  }

  /** This process has let a run go, ended it or deleted it. */
  released(run: RunName): Promise<void> {
    return this.dispatch(run, "released");
  }

  private async dispatch(
    run: RunName,
    type: "touched" | "released",
    known?: RunRecord,
  ): Promise<void> {
    const record = known ?? (await this.site.patient.store.get(run.runId));
    if (record) return this.perform(record, decide(record, { type })[1]);
    // It has been deleted. Its owner, and those who wait for it, find that out when they look.
    this.site.repository.feed.announce({ runId: run.runId, threadId: run.threadId, isOpen: false });
    await this.passThread(run);
    await this.passLock(run);
  }

  private async perform(record: RunRecord, effects: readonly Effect[]): Promise<void> {
    const { scheduler, site } = this;
    const { runId, threadId, graph, queue } = record;
    let isOpen = false;
    try {
      if (effects.includes("wake")) {
        const isTaken = await scheduler.wake(record);
        // Nobody here will claim it, so the wake-up invites any process that works its graph.
        isOpen = !isTaken && queue === null;
      }
      if (effects.includes("set-timer")) await scheduler.setTimer(record);
    } finally {
      site.repository.feed.announce({ runId, threadId, isOpen, ...(graph && { graph }) });
    }
    if (effects.includes("pass-thread")) await this.passThread(record);
    if (effects.includes("pass-lock")) await this.passLock(record);
    if (effects.includes("follow-up")) await this.followUp(record);
    if (effects.includes("report-notices")) await this.reportNotices(record);
  }

  private async passThread({ threadId }: RunName): Promise<void> {
    const { patient } = this.site;
    const runId = threadId === null ? undefined : await patient.holderOf(threadId);
    if (runId !== undefined) await this.touched({ runId, threadId });
  }

  /**
   * The store does not say who got the lock, so this wakes the holders that are still queued. The new
   * one is the newest of those, unless it was resumed. If there are many, the rest are woken in turn.
   */
  private async passLock({ lock }: RunName): Promise<void> {
    if (!lock) return;
    const { store } = this.site.patient;
    const query = { lock: lock.key, status: "queued", limit: WOKEN_HOLDERS } as const;
    const newest = await store.list({ ...query, order: "newest" });
    const oldest = newest.length < WOKEN_HOLDERS ? [] : await store.list(query);
    const holders = new Map([...oldest, ...newest.reverse()].map((run) => [run.runId, run]));
    await Promise.all([...holders.values()].map((holder) => this.touched(holder, holder)));
  }

  private async reportNotices(record: RunRecord): Promise<void> {
    const { patient, report } = this.site;
    const { runId } = record;
    const { index } = await patient.read(record);
    if (decide(record, { type: "notice", isFinal: index.isFinal })[1].includes("post")) return;
    const names = (await patient.inbox(record, 0)).flatMap((message, position) =>
      message.type === "notice" && !index.usedMessages.has(position) ? [message.name] : [],
    );
    if (names.length === 0) return;
    const what = names.length === 1 ? "a notice" : `${names.length} notices`;
    const message =
      `Run ${quote(runId)} has ended with ${what} that no step took: ` +
      `${quoteAll([...new Set(names)].slice(0, 20))}. Check the name, or act on it in another run.`;
    report(Object.assign(new GraphError("RUN_ENDED", message), { runId }));
  }
}
