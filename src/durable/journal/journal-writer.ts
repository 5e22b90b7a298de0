import { Subject, firstValueFrom, race, skip, timer } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import { cancelled, conflict, runExists, unknownRun } from "../errors.js";
import { encode } from "../format/codec.js";
import type { Patience } from "../store/patience.js";
import type {
  Along,
  Commit,
  InboxProgress,
  Lease,
  NewRun,
  RunRecord,
  TakenTurn,
} from "../store/store.js";
import type { RunRepository } from "./run-repository.js";

/** What a commit changes beside the journal. A status, and its `wakeAt`, hold for later ones too. */
export type Change = Partial<Pick<Commit, "status" | "wakeAt" | "threadEntry" | "pinned">>;

/** A run as its writer finds it. One of length 0 is new, and the first append creates it. */
export type WrittenRun = NewRun & Pick<RunRecord, "length" | "fence" | "inbox" | "recoveries">;

interface Options {
  /** With this, the first append takes the run, provided that nothing has happened to it. */
  readonly lease?: Lease | undefined;
  /** That of the graph which executes it. The first append gives it to a run that has none. */
  readonly version?: string | undefined;
  /** For the commits of a run that is this process's. The one that takes it is tried once. */
  readonly patience?: Patience | undefined;
  readonly onRetry?: ((error: GraphError) => void) | undefined;
}

/** An entry with no effect, which only occupies a position in the journal. */
export const FILLER = encode({ type: "part", moves: [] });

/** Goes along with an entry that is stored only if this is. If the store refuses it, a filler takes the entry's place. */
export interface Conditional extends Along, Pick<Commit, "takes"> {
  /** Called before any append from this one on resolves. */
  readonly onStored: () => void;
}

/** `at` is the place of its entry in the next commit. */
type PlacedConditional = Conditional & { readonly at: number };

const joined = (all: readonly Along[]): Along => ({
  memories: all.flatMap(({ memories = [] }) => memories),
  files: all.flatMap(({ files = [] }) => files),
  children: all.flatMap(({ children = [] }) => children),
});

/** Replaces refused entries with fillers. Watchers have been told the positions of later ones, so those must not move. */
function withFillers(commit: Commit, refused: readonly PlacedConditional[]): Commit {
  const entries = [...commit.entries];
  for (const { at } of refused) entries[at] = FILLER;
  return { ...commit, entries };
}

/**
 * One process's writing end of a run's journal. Entries that come while an append is under way go
 * together in the next. After a refusal or a failure it writes nothing more.
 */
export class JournalWriter {
  /** The entries that are known to be stored. */
  length: number;
  /** Where the next entry will be, after those that are still on their way to the store. */
  nextPosition: number;
  /** Why it can write no more. */
  failure: GraphError | undefined;
  /** The run's fence, as far as this writer knows. */
  fence: number;
  private wantedLease: Lease | undefined;
  private entries: string[] = [];
  private change: Change = {};
  private along: Along[] = [];
  private conditionals: PlacedConditional[] = [];
  private status: Pick<Commit, "status" | "wakeAt">;
  /** What the next commit is to say beside its entries. */
  private notes: { inbox?: InboxProgress; clearsRecoveries?: true; version?: string } = {};
  private hasRecoveries: boolean;
  private next: Promise<void> | undefined;
  private last: Promise<void> = Promise.resolve();
  private readonly appended$ = new Subject<void>();

  constructor(
    private readonly repository: RunRepository,
    private readonly run: WrittenRun,
    private readonly options: Options = {},
  ) {
    this.length = run.length;
    this.nextPosition = run.length;
    this.fence = run.fence;
    this.wantedLease = options.lease;
    this.status = { status: options.lease ? "running" : run.status };
    this.hasRecoveries = run.recoveries !== undefined;
    if (options.version !== undefined && run.version === undefined)
      this.notes.version = options.version;
  }

  /** Whether the store has given this process the run. It may have been lost since. */
  get hasLease(): boolean {
    return !this.wantedLease;
  }

  /**
   * Resolves when the entries are committed. Promises resolve in the journal's order. A `Conditional`
   * belongs to the last of the texts.
   */
  append(texts: readonly string[], change?: Change, along?: Along | Conditional): Promise<void> {
    for (const text of texts) this.entries.push(text);
    if (along && "onStored" in along) {
      this.conditionals.push({ ...along, at: this.entries.length - 1 });
    } else if (along) {
      this.along.push(along);
    }
    this.nextPosition += texts.length;
    this.change = change ?? this.change;
    this.appended$.next();
    if (!this.next) {
      this.next = this.last.then(() => this.flush());
      this.last = this.next;
    }
    return this.next;
  }

  /**
   * Appends the entry with a waiting turn's input and ends that turn, or does neither. `onTaken` is
   * called before any append from this one on resolves. Take one turn at a time.
   */
  async takeTurn(text: string, turn: TakenTurn, onTaken: () => void): Promise<boolean> {
    let isTaken = false;
    const onStored = () => {
      isTaken = true;
      onTaken();
    };
    await this.append([text], undefined, { takes: [turn], onStored });
    return isTaken;
  }

  /** Holds the next append back for a moment, so that one which follows it shares its commit. */
  delayNextCommit(): void {
    const isOver = firstValueFrom(race(this.appended$.pipe(skip(1)), timer(0)));
    this.last = this.last.then(() => isOver).then(() => {});
  }

  /** The next commit says that the run has come this far with its inbox. */
  noteInbox(progress: InboxProgress): void {
    this.notes.inbox = progress;
  }

  /** The next commit has a step, so the run has got past whatever killed its earlier owners. */
  noteProgress(): void {
    if (this.hasRecoveries) this.notes.clearsRecoveries = true;
    this.hasRecoveries = false;
  }

  /** Resolves when all that has been appended is committed. */
  committed(): Promise<void> {
    return this.last;
  }

  /** Resolves when no append is under way, however they have gone. */
  settled(): Promise<void> {
    return this.last.catch(() => {});
  }

  /** The run's record. Throws if another process has cancelled, deleted or claimed it. */
  async verify({ store }: RunRepository): Promise<RunRecord> {
    const record = await store.get(this.run.runId);
    const isSame = record?.token === this.run.token && record.fence === this.fence;
    if (isSame && (record.status === "running" || this.status.status !== "running")) return record;
    this.failure ??= this.lostTo(record);
    throw this.failure;
  }

  private async flush(): Promise<void> {
    const { conditionals } = this;
    const commit = this.nextCommit();
    try {
      if (this.failure) throw this.failure;
      if (commit.lease) await this.takeLease(withFillers(commit, conditionals));
      else if (conditionals.length > 0) await this.commitConditionals(commit, conditionals);
      else await this.commit(commit);
    } catch (error) {
      this.failure ??= error as GraphError;
      throw this.failure;
    }
    this.length += commit.entries.length;
  }

  private nextCommit(): Commit {
    const { run, entries, notes, length, fence, wantedLease: lease } = this;
    const { threadEntry, status, wakeAt, pinned } = this.change;
    if (status) this.status = { status, ...(wakeAt !== undefined && { wakeAt }) };
    const along = this.along.length > 0 && joined(this.along.splice(0));
    this.entries = [];
    this.change = {};
    this.conditionals = [];
    this.notes = {};
    this.next = undefined;
    return {
      expect: length,
      token: run.token,
      fence,
      entries,
      threadEntry,
      pinned,
      status: this.status.status,
      wakeAt: this.status.wakeAt,
      inbox: notes.inbox,
      clearsRecoveries: notes.clearsRecoveries,
      version: notes.version,
      lease,
      inboxLength: lease && (run.inbox?.length ?? 0),
      ...along,
    };
  }

  /** The first commit, which takes the lease, and creates the run if that is new. */
  private async takeLease(commit: Commit): Promise<void> {
    const { repository, run } = this;
    const { runId, token, threadId, queue, graph, metadata } = run;
    const isNew = run.length === 0;
    const { status, lease, entries, memories, files, children } = commit;
    const answer = await (isNew
      ? repository.create(
          {
            runId,
            token,
            threadId,
            queue,
            graph,
            metadata,
            version: this.options.version,
            status,
            lease,
            memories,
            files,
            children,
          },
          entries,
        )
      : repository.store
          .append(runId, commit)
          .catch((error) => this.unlessLeaseTaken(commit, error)));
    if (answer === "thread-busy") throw await repository.threadBusy(threadId!);
    if (answer === "conflict") throw isNew ? runExists(runId) : conflict(runId);
    this.fence++;
    this.wantedLease = undefined;
  }

  /** Stores the commit with those of the conditional entries that the store accepts. */
  private async commitConditionals(commit: Commit, all: PlacedConditional[]): Promise<void> {
    const turns = all.flatMap((conditional) => conditional.takes ?? []);
    const takes = turns.length > 0 ? turns : undefined;
    const answer = await this.commit({ ...commit, ...joined([commit, ...all]), takes });
    if (answer === "ok") return all.forEach(({ onStored }) => onStored());
    const refused = all.filter((one) => (answer === "turn-gone" ? one.takes : one.memories));
    const others = all.filter((one) => !refused.includes(one));
    return this.commitConditionals(withFillers(commit, refused), others);
  }

  private async commit(commit: Commit): Promise<"ok" | "turn-gone" | "memory-changed"> {
    const { store } = this.repository;
    const { runId } = this.run;
    let mayBeStored = false;
    const attempt = async () => {
      const isRepeat = mayBeStored;
      mayBeStored = true;
      const answer = await store.append(runId, commit);
      if (answer === "ok" || (isRepeat && (await this.isStored(commit)))) return "ok";
      if (answer === "turn-gone" || answer === "memory-changed") return answer;
      throw this.lostTo(await store.get(runId));
    };
    const { patience, onRetry } = this.options;
    return patience ? patience.call(attempt, onRetry) : attempt();
  }

  /** Throws `error`, unless the store shows that the commit took the lease and only its reply was lost. */
  private async unlessLeaseTaken({ lease }: Commit, error: unknown): Promise<"ok"> {
    const record = await this.repository.store.get(this.run.runId).catch(() => undefined);
    if (record?.owner === lease!.owner && record.fence === this.fence + 1) {
      if (record.length > this.length) return "ok";
    }
    throw error;
  }

  /** Whether an earlier try took effect, and only its reply was lost. */
  private async isStored({ entries }: Commit): Promise<boolean> {
    const page = { entries: entries.length, bytes: Number.MAX_SAFE_INTEGER };
    const stored = await this.repository.store.read(this.run.runId, this.length, page);
    return entries.every((text, at) => stored[at] === text);
  }

  private lostTo(record: RunRecord | undefined): GraphError {
    const { runId, token } = this.run;
    if (!record || record.token !== token) return unknownRun(runId);
    return record.status === "cancelled" ? cancelled(runId) : conflict(runId);
  }
}
