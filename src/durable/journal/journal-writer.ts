import type { GraphError } from "../../shared/graph-error.js";
import { cancelled, conflict, runExists, threadBusy, unknownRun } from "../errors.js";
import type { RunRecord, RunStatus, Store } from "../store/store.js";

interface Change {
  readonly status?: RunStatus;
  readonly threadEntry?: string | undefined;
}

/**
 * One process's writing end of a run's journal. Entries that come while an append is under way go
 * together in the next. After a refusal or a failure it writes nothing more.
 */
export class JournalWriter {
  private entries: string[] = [];
  private change: Change = {};
  private status: RunStatus = "running";
  private next: Promise<void> | undefined;
  private last: Promise<void> = Promise.resolve();

  constructor(
    private readonly store: Store,
    private readonly run: Pick<RunRecord, "runId" | "token" | "threadId">,
    /** The entries that are known to be stored. With none, the first append creates the run. */
    public length: number,
  ) {}

  /** Resolves when the entries are committed. Promises resolve in the journal's order. */
  append(texts: readonly string[], change?: Change): Promise<void> {
    for (const text of texts) this.entries.push(text);
    this.change = change ?? this.change;
    return (this.next ??= this.last = this.last.then(() => this.flush()));
  }

  /** Resolves when no append is under way, however they have gone. */
  settled(): Promise<void> {
    return this.last.catch(() => {});
  }

  /** Drops what a failed append held, and allows another. The fence still guards it. */
  forgiveFailure(): void {
    [this.entries, this.change, this.next, this.last] = [[], {}, undefined, Promise.resolve()];
  }

  /** Throws if another process has cancelled, deleted or taken the run. */
  async verify(): Promise<void> {
    const { last } = this;
    await last;
    if (this.length === 0) return;
    const record = await this.store.get(this.run.runId);
    const isOurs = record?.token === this.run.token && record.length === this.length;
    if (last === this.last && !isOurs) throw this.lostTo(record);
  }

  private async flush(): Promise<void> {
    const { store, run, entries, length } = this;
    const { status = this.status, threadEntry } = this.change;
    [this.entries, this.change, this.next, this.status] = [[], {}, undefined, status];

    const answer = await (length === 0
      ? store.create({ ...run, queue: null, status }, entries)
      : store.append(run.runId, {
          expect: length,
          token: run.token,
          entries,
          status,
          threadEntry,
        }));
    if (answer === "thread-busy") throw threadBusy(run.threadId!);
    if (answer === "conflict") {
      throw length === 0 ? runExists(run.runId) : this.lostTo(await store.get(run.runId));
    }
    this.length += entries.length;
  }

  private lostTo(record: RunRecord | undefined): GraphError {
    const { runId, token } = this.run;
    if (record?.token !== token) return unknownRun(runId);
    return record.status === "cancelled" ? cancelled(runId) : conflict(runId);
  }
}
