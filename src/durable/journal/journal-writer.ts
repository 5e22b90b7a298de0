import type { GraphError } from "../../shared/graph-error.js";
import { cancelled, conflict, runExists, unknownRun } from "../errors.js";
import type { Commit, InboxProgress, NewRun, RunRecord } from "../store/store.js";
import type { RunRepository } from "./run-repository.js";

/** What a commit changes beside the journal. A status, and its `wakeAt`, hold for later ones too. */
export type Change = Partial<Pick<Commit, "status" | "wakeAt" | "threadEntry">>;

/**
 * One process's writing end of a run's journal. Entries that come while an append is under way go
 * together in the next. After a refusal or a failure it writes nothing more.
 */
export class JournalWriter {
  /** Where the next entry will be, after those that are still on their way to the store. */
  nextPosition: number;
  private entries: string[] = [];
  private change: Change = {};
  private standing: Pick<Commit, "status" | "wakeAt">;
  private inbox: InboxProgress | undefined;
  private next: Promise<void> | undefined;
  private last: Promise<void> = Promise.resolve();

  constructor(
    private readonly repository: RunRepository,
    private readonly run: NewRun,
    /** The entries that are known to be stored. With none, the first append creates the run. */
    public length: number,
  ) {
    this.standing = { status: run.status };
    this.nextPosition = length;
  }

  /** Resolves when the entries are committed. Promises resolve in the journal's order. */
  append(texts: readonly string[], change?: Change): Promise<void> {
    for (const text of texts) this.entries.push(text);
    this.nextPosition += texts.length;
    this.change = change ?? this.change;
    return (this.next ??= this.last = this.last.then(() => this.flush()));
  }

  /** The commits from now on say that the run has come this far with its inbox. */
  noteInbox(progress: InboxProgress): void {
    this.inbox = progress;
  }

  /** Resolves when all that has been appended is committed. */
  committed(): Promise<void> {
    return this.last;
  }

  /** Resolves when no append is under way, however they have gone. */
  settled(): Promise<void> {
    return this.last.catch(() => {});
  }

  /** Drops what a failed append held, and allows another. The fence still guards it. */
  forgiveFailure(): void {
    [this.entries, this.change, this.next, this.last] = [[], {}, undefined, Promise.resolve()];
  }

  /** The run's record, once it has one. Throws if another process has cancelled, deleted or taken it. */
  async verify(): Promise<RunRecord | undefined> {
    const { last } = this;
    await last;
    if (this.length === 0) return undefined;
    const record = await this.repository.store.get(this.run.runId);
    const isSameRun = record?.token === this.run.token && record !== undefined;
    if (!isSameRun || (last === this.last && record.length !== this.length))
      throw this.lostTo(record);
    return record;
  }

  private async flush(): Promise<void> {
    const { repository, run, entries, length, inbox } = this;
    const { threadEntry, status, wakeAt } = this.change;
    if (status) this.standing = { status, ...(wakeAt !== undefined && { wakeAt }) };
    [this.entries, this.change, this.next] = [[], {}, undefined];

    const { store } = repository;
    const commit = { expect: length, token: run.token, entries, threadEntry, ...this.standing };
    const answer = await (length === 0
      ? store.create({ ...run, status: commit.status }, entries)
      : store.append(run.runId, inbox ? { ...commit, inbox } : commit));
    if (answer === "thread-busy") throw await repository.threadBusy(run.threadId!);
    if (answer === "conflict") {
      throw length === 0 ? runExists(run.runId) : this.lostTo(await store.get(run.runId));
    }
    this.length += entries.length;
  }

  private lostTo(record: RunRecord | undefined): GraphError {
    const { runId, token } = this.run;
    if (!record || record.token !== token) return unknownRun(runId);
    return record.status === "cancelled" ? cancelled(runId) : conflict(runId);
  }
}
