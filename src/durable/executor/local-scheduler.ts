import type { GraphError } from "../../shared/graph-error.js";
import type { Scheduler } from "../client/scheduler.js";
import { lacksVersion } from "../read/belongs.js";
import type { Host } from "../read/host.js";
import { checkReplay } from "../read/look-back.js";
import type { RunRecord } from "../store/store.js";
import type { Background } from "./background.js";
import type { Executor } from "./executor.js";

interface Parts {
  readonly host: Host;
  /** Its members are made after the scheduler. */
  readonly process: { readonly executor: Executor; readonly background: Background };
  readonly queue: Scheduler | undefined;
  readonly hasBackground: boolean;
}

/**
 * Picks who claims a run that is due. In order: a caller who waits for it here, the `durable()` that
 * submitted it, the workers of its queue, this process's background.
 */
export class LocalScheduler implements Scheduler {
  /** Whether this process executes runs that no caller waits for. */
  private readonly worksHere: boolean;

  constructor(private readonly parts: Parts) {
    this.worksHere = parts.hasBackground && !parts.queue;
  }

  async prepare(runId: string): Promise<void> {
    const { host, process, queue } = this.parts;
    await queue?.prepare(runId);
    const { callers, isClosed } = process.executor;
    if (!isClosed && (this.worksHere || callers.has(runId)))
      host.repository.feed.senders.set(runId, this.wakeHere);
  }

  async wake(record: RunRecord): Promise<boolean> {
    const { host, process, queue } = this.parts;
    const { runId } = record;
    const { senders } = host.repository.feed;
    const wakeSender = senders.get(runId);
    senders.delete(runId);

    const caller = process.executor.callers.get(runId);
    if (caller) {
      caller.wasWoken = true;
      return true;
    }
    if (wakeSender) {
      wakeSender(runId);
      return true;
    }
    if (record.queue !== null) return queue?.wake(record) ?? false;
    if (!this.worksHere || process.executor.isClosed || !(await this.isOwn(record))) return false;
    this.wakeHere(runId);
    return true;
  }

  async recover(record: RunRecord): Promise<void> {
    if (this.worksHere && record.queue === null && (await this.isOwn(record)))
      this.parts.process.background.wake(record.runId, true);
  }

  /** Without a queue the poll finds timers, so a sleeping run costs no memory. */
  async setTimer(record: RunRecord): Promise<void> {
    if (record.queue !== null) await this.parts.queue?.setTimer(record);
  }

  /** Leaves the runs that were submitted here to others. */
  close(): void {
    const { senders } = this.parts.host.repository.feed;
    for (const [runId, wake] of [...senders]) if (wake === this.wakeHere) senders.delete(runId);
  }

  private readonly wakeHere = (runId: string): void => this.parts.process.background.wake(runId);

  /** Whether a run is this graph's. For one without a name, that takes a replay. */
  private async isOwn(record: RunRecord): Promise<boolean> {
    const { host } = this.parts;
    if (lacksVersion(record, host)) return false;
    if (record.graph !== undefined) return record.graph === host.graph;
    try {
      await checkReplay(host, await host.repository.read(record));
      return true;
    } catch (error) {
      // Any other error is the run's own, which its claim will meet and store.
      if ((error as GraphError).code !== "GRAPH_MISMATCH") return true;
      host.report(Object.assign(error as GraphError, { runId: record.runId }));
      return false;
    }
  }
}
