import type { GraphError } from "../../shared/graph-error.js";
import { cancelled, unlessGone } from "../errors.js";
import { encode } from "../format/codec.js";
import { plainEnd } from "../format/stored-error.js";
import { WritePatches } from "../format/write-patches.js";
import { isCompensable } from "../journal/compensable.js";
import { decide, hasEnded, isAtRest } from "../lifecycle/decide.js";
import { isForeign } from "../read/belongs.js";
import type { Site } from "../read/host.js";
import { HOLDS_THREAD, type RunRecord } from "../store/store.js";
import type { Dispatcher } from "./dispatcher.js";
import type { Inbox } from "./inbox.js";
import type { Scheduler } from "./scheduler.js";
import type { Waiter } from "./waiter.js";

/** How long a run's owner, or a process with its graph, may take to store what its thread keeps. */
const CANCEL_TIMEOUT = 5000;
/** A run whose cancel no process has looked at after so long, and one poll, is taken to have no executor. */
const PICKUP_TIMEOUT = 500;

/** What has come of a cancel: it is posted, with or without something to undo, it is done, or it came too late. */
type Progress = "posted" | "compensating" | "cancelled" | "ended";

interface Parts {
  readonly site: Site;
  readonly scheduler: Scheduler;
  readonly dispatcher: Dispatcher;
  readonly inbox: Inbox;
  readonly waiter: Waiter;
  /** Cancels a run from its journal, unless it has changed since, and says which. Absent in a process with no graph. */
  readonly cancelInPlace: ((record: RunRecord) => Promise<boolean>) | undefined;
}

/** Cancels runs, wherever they are. */
export class Canceller {
  /** By thread, the wait for the cancels that have been posted to its turns. */
  private readonly clearing = new Map<string, Promise<void>>();

  constructor(private readonly parts: Parts) {}

  /** Whether the run was still to finish. */
  async cancel(record: RunRecord, inTurn = false): Promise<boolean> {
    const progress = await this.request(record, inTurn);
    if (progress === "cancelled" || progress === "ended") return progress === "cancelled";
    // The cancel is stored, and takes effect even if `close` ends the wait for that.
    if (record.awaitsTurn) await this.clearThread(record.threadId!).catch(unlessClosed);
    const last = await this.awaitCancel(record, progress === "compensating").catch(unlessClosed);
    return !last || !hasEnded(last) || last.status === "cancelled";
  }

  /** Cancels the turns that are ahead of one in line. Each that keeps its input does so in its turn. */
  async cancelTurnsAhead(runId: string, threadId: string): Promise<void> {
    // The turn is stored, so the call must not fail for a moment's trouble now.
    const { patient: repository, report } = this.parts.site;
    const queued = await repository.store.list({ threadId, status: "queued" });
    const holderId = await repository.holderOf(threadId);
    // Asked last: while it still waits, the holder is ahead of it.
    const own = await repository.store.get(runId);
    const holder = own?.awaitsTurn && holderId ? await repository.store.get(holderId) : undefined;
    if (!own?.awaitsTurn) return;
    const place = queued.findIndex((turn) => turn.runId === runId);
    const waiting = queued.slice(0, place).filter((turn) => turn.runId !== holderId);
    // Nearest first, or a turn that waits would start before its own cancel.
    for (const turn of [...waiting.reverse(), ...(holder ? [holder] : [])]) {
      if (!turn.cancelling) await this.request(turn, true).catch(unlessGone);
    }
    this.clearThread(threadId).catch(unlessClosed).catch(report);
  }

  /** Resolves when no thread is being cleared any more. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.clearing.values());
  }

  /** Stores a cancel, and does not wait for it to take effect. */
  async request(record: RunRecord, inTurn: boolean): Promise<Progress> {
    const { site, inbox, dispatcher } = this.parts;
    const keepsPartial = !hasEnded(record) && (await this.keepsPartial(record));
    const isCompensable = await this.isCompensable(record);
    const [, [effect]] = decide(record, { type: "cancel", keepsPartial, inTurn, isCompensable });
    const posted = isCompensable ? "compensating" : "posted";
    if (effect === undefined) return "ended";
    if (effect === "follow") return posted;
    if (effect === "post") return (await inbox.postCancel(record)) ? posted : "ended";

    const { runId, token } = record;
    const entries = [encode(plainEnd("cancelled", cancelled(runId)))];
    // A turn that would keep something may leave at once only for as long as it has not begun.
    const expect = keepsPartial ? (["queued"] as const) : HOLDS_THREAD;
    // Its owner may mark it as compensable at any moment.
    const inboxLength = record.inbox?.length ?? 0;
    const commit = { expect, token, inboxLength, entries, status: "cancelled" } as const;
    if ((await site.repository.store.append(runId, commit)) !== "ok")
      return this.request(await site.repository.reread(record), inTurn);
    await dispatcher.released(record).catch(site.report);
    return "cancelled";
  }

  /** Waits for each cancelled turn to end, as it comes to hold the thread. One such wait serves all callers. */
  private clearThread(threadId: string): Promise<void> {
    const { patient: repository } = this.parts.site;
    const clear = async () => {
      for (;;) {
        const runId = await repository.holderOf(threadId);
        const holder = runId === undefined ? undefined : await repository.store.get(runId);
        if (!holder || !(holder.cancelling || hasEnded(holder))) return;
        const isCompensable = await this.isCompensable(holder);
        const last = await this.awaitCancel(holder, isCompensable).catch(unlessGone);
        if (last && !hasEnded(last)) return;
      }
    };
    const before = this.clearing.get(threadId);
    const clearing = (before ? before.then(clear) : clear()).finally(() => {
      if (this.clearing.get(threadId) === clearing) this.clearing.delete(threadId);
    });
    this.clearing.set(threadId, clearing);
    return clearing;
  }

  /** Waits for a run's owner to act on the cancel, and acts in its place if it has none or is silent. */
  private async awaitCancel(found: RunRecord, isCompensable: boolean): Promise<RunRecord> {
    const { site, waiter, dispatcher, cancelInPlace } = this.parts;
    const { runId } = found;
    if (isCompensable) return this.awaitCompensations(found);
    // Only the run's own graph can tell what it wrote, so a process that has that comes first.
    const isFree = (record: RunRecord) =>
      hasEnded(record) ||
      (record.status !== "running" && !!cancelInPlace && !isForeign(record, site));
    let record = await waiter.within(CANCEL_TIMEOUT, runId, isFree);
    while (cancelInPlace && !hasEnded(record) && !record.awaitsTurn) {
      // Its owner may have begun a step with `compensate` since.
      if (await this.isCompensable(record)) return this.awaitCompensations(record);
      const isCancelled = await cancelInPlace(record);
      const { fence } = record;
      record = await site.repository.reread(record);
      if (isCancelled) await dispatcher.released(record).catch(site.report);
      else if (record.fence !== fence) record = await waiter.within(CANCEL_TIMEOUT, runId, isFree);
    }
    return record;
  }

  /** Only an owner can undo a run, so nobody acts in its place. The wait is bounded: the caller may be one of its steps. */
  private async awaitCompensations(found: RunRecord): Promise<RunRecord> {
    const { site, scheduler, waiter } = this.parts;
    const { runId } = found;
    const isPickedUp = (record: RunRecord) =>
      hasEnded(record) || record.inbox!.seen === record.inbox!.length;
    if (found.status === "running") await scheduler.recover?.(found);
    const timeout = Math.min(PICKUP_TIMEOUT + site.pollInterval, CANCEL_TIMEOUT);
    const record = await waiter.within(timeout, runId, isPickedUp);
    return isPickedUp(record) ? waiter.within(CANCEL_TIMEOUT, runId, isAtRest) : record;
  }

  private async isCompensable(record: RunRecord): Promise<boolean> {
    return !hasEnded(record) && isCompensable(this.parts.site.repository.store, record);
  }

  private async keepsPartial(record: RunRecord): Promise<boolean> {
    if (record.threadId === null) return false;
    try {
      const { repository } = this.parts.site;
      const [header] = await repository.page({ ...record, length: 1 }, 0, new WritePatches());
      return header?.type === "run" && header.keepPartial === true;
    } catch (error) {
      // A damaged run must still be able to free its thread.
      if ((error as GraphError).code === "DAMAGED_JOURNAL") return false;
      throw error;
    }
  }
}

const unlessClosed = (error: GraphError) => {
  if (error.code !== "ABORTED" && error.code !== "QUEUE_FAILED") throw error;
};
