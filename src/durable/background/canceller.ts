import type { GraphError } from "../../shared/graph-error.js";
import type { RunRepository, StoredRun } from "../journal/run-repository.js";
import { hasEnded, isOfAnotherGraph } from "../journal/standing.js";
import type { RunRecord } from "../store/store.js";
import { followUp, type Dispatcher } from "./dispatcher.js";
import type { Post } from "./post.js";

/** How long the process that has a run may take to commit what its thread keeps. */
export const CANCEL_PATIENCE = 5000;

interface Parts {
  readonly repository: RunRepository;
  readonly dispatcher: Dispatcher;
  readonly post: Post;
  /** Gives a run's record once it is right, or else once the time is up. */
  readonly waitFor: (
    runId: string,
    isRight: (record: RunRecord) => boolean,
    ms: number,
  ) => Promise<RunRecord>;
  /** The name of this process's graph. */
  readonly graph?: string | undefined;
  /** Ends a run from its journal. Absent in a process that has no graph. */
  readonly fold?: (run: StoredRun) => Promise<void>;
  /** A run has been cancelled in the store. */
  readonly onCancelled?: (runId: string) => void;
  /** Takes work that no caller waits for. */
  readonly detach: (work: Promise<unknown>) => void;
}

/** Cancels runs, wherever they are. */
export class Canceller {
  constructor(private readonly parts: Parts) {}

  /** Whether the run was still to finish. A turn that still waits has written nothing, and just leaves. */
  async cancel(runId: string): Promise<boolean> {
    const record = await this.parts.repository.record(runId);
    if (hasEnded(record)) return false;
    if (record.awaitsTurn) return (await this.atOnce(record, ["queued"])) || this.cancel(runId);
    if (!(await this.keepsPartial(record))) return this.atOnce(record);
    await this.parts.post.cancel(record);
    return this.seeThrough(record);
  }

  /** Cancels a run to make way for another. One that waits and keeps its input does so in its turn. */
  async displace(runId: string): Promise<void> {
    const { repository, post, detach } = this.parts;
    const record = await repository.store.get(runId);
    if (!record || hasEnded(record)) return;
    if (!(await this.keepsPartial(record))) return void (await this.atOnce(record));
    await post.cancel(record);
    if (!record.awaitsTurn) detach(this.seeThrough(record));
  }

  private async atOnce(
    record: RunRecord,
    expect?: readonly RunRecord["status"][],
  ): Promise<boolean> {
    const { repository, dispatcher, onCancelled, detach } = this.parts;
    if (!(await repository.cancel(record, expect))) return false;
    onCancelled?.(record.runId);
    const next = followUp(repository, dispatcher, record, true);
    detach(next);
    await next.catch(() => {});
    return true;
  }

  /** Waits for the run's process to act on the cancel, and acts in its place if it has none or is silent. */
  private async seeThrough({ runId }: RunRecord): Promise<boolean> {
    const { repository, dispatcher, waitFor, graph, fold } = this.parts;
    let record = await waitFor(runId, ({ status }) => status !== "running", CANCEL_PATIENCE);
    if (!fold && !hasEnded(record)) {
      await dispatcher.dispatch(runId);
      record = await waitFor(runId, hasEnded, CANCEL_PATIENCE);
      return !hasEnded(record) || record.status === "cancelled";
    }
    // Only the run's own graph can tell what it wrote, so a process that has that comes first.
    if (isOfAnotherGraph(record, graph)) record = await waitFor(runId, hasEnded, CANCEL_PATIENCE);
    while (!hasEnded(record)) {
      await fold!(await repository.read(record));
      record = await repository.reread(record);
    }
    await followUp(repository, dispatcher, record, true);
    return record.status === "cancelled";
  }

  private async keepsPartial(record: RunRecord): Promise<boolean> {
    const { repository } = this.parts;
    if (record.threadId === null || !repository.store.post) return false;
    try {
      const [header] = await repository.entries({ ...record, length: 1 }, 0);
      return header?.type === "run" && header.keepPartial === true;
    } catch (error) {
      // A damaged run must still be able to free its thread.
      if ((error as GraphError).code === "DAMAGED_JOURNAL") return false;
      throw error;
    }
  }
}
