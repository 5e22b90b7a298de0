import { MemoryFiles } from "./files.js";
import { MemoryLocks } from "./locks.js";
import { MemoryRuns, recordOf, type MemoryRun } from "./runs.js";
import { MemoryLogs, MemorySchedules } from "./shared-data.js";
import { MemoryThreads, type MemoryThread } from "./threads.js";
import { hasEnded, conditionsHold, turnLimit } from "../rules.js";
import { type Along, type Commit, type CommitRefusal, type Lease, type NewRun } from "../store.js";

/** All that a memory store holds, and the writes that change several parts of it at once. */
export class MemoryTables {
  readonly runs = new MemoryRuns();
  readonly threads = new MemoryThreads(this.runs);
  readonly files = new MemoryFiles();
  readonly memories = new MemoryLogs();
  readonly schedules = new MemorySchedules();
  private readonly locks = new MemoryLocks(this.runs);
  private created = 0;

  create(
    newRun: NewRun,
    entries: readonly string[],
    kin: Pick<MemoryRun, "parent" | "detached"> = {},
  ): "ok" | "conflict" | "thread-busy" {
    const { runId, token, threadId, queue, status, graph, metadata = {}, lock, tick } = newRun;
    if (!this.areNew([newRun, ...(newRun.children ?? [])])) return "conflict";
    if (tick && !this.schedules.allows(tick)) return "conflict";
    if (!this.memoriesAllow(newRun)) return "conflict";
    const now = Date.now();
    const run: MemoryRun = {
      runId,
      token,
      threadId,
      queue,
      status,
      createdAt: now,
      updatedAt: now,
      ...(graph !== undefined && { graph }),
      ...(Object.keys(metadata).length > 0 && { metadata: { ...metadata } }),
      ...(lock && { lock: { ...lock } }),
      ...kin,
      version: newRun.version,
      fence: 0,
      recoveries: 0,
      key: this.created++,
      journal: [...entries],
    };
    const thread = threadId === null ? undefined : this.threads.findOrAdd(threadId);
    if (thread && !hasEnded(run)) {
      if (!thread.holder) thread.holder = run;
      else if (thread.waiting.size >= turnLimit(newRun)) return "thread-busy";
      else thread.waiting.add(Object.assign(run, { awaitsTurn: true }));
    }
    if (thread) {
      const labels = thread.hasHadRun ? thread.metadata : { ...metadata, ...thread.metadata };
      this.threads.update(thread, { metadata: labels, updatedAt: now });
      thread.hasHadRun = true;
    }
    if (newRun.lease) this.grant(run, newRun.lease);
    if (tick) this.schedules.write(tick);
    this.runs.add(run);
    this.locks.join(run);
    this.storeAlong(run, newRun);
    return "ok";
  }

  append(runId: string, commit: Commit): "ok" | CommitRefusal {
    const run = this.runs.get(runId);
    if (!run || !conditionsHold(recordOf(run), commit)) return "conflict";
    const refusal = this.refusalOf(run, commit);
    if (refusal) return refusal;
    if (!this.memoriesAllow(commit)) return "memory-changed";

    for (const { runId: turnId, entry } of commit.takes ?? []) {
      const turn = this.runs.get(turnId)!;
      turn.joined = runId;
      this.apply(turn, { entries: [entry], status: "done" });
    }
    this.storeAlong(run, commit);
    this.apply(run, commit);
    return "ok";
  }

  grant(run: MemoryRun, lease: Lease): void {
    this.runs.setLease(run, lease);
    run.fence++;
  }

  /** With the last run of a thread that is not kept, the thread goes too. */
  delete(run: MemoryRun): void {
    this.remove(run);
    const thread = this.threads.get(run.threadId);
    if (thread && !thread.kept && this.runs.ofThread(thread.id).size === 0)
      this.deleteThread(thread);
  }

  /** Removes a thread's runs and its log. */
  empty(thread: MemoryThread): void {
    for (const run of [...this.runs.ofThread(thread.id).descending()]) this.remove(run);
    this.files.release(thread);
    thread.log = [];
  }

  deleteThread(thread: MemoryThread): void {
    this.empty(thread);
    this.threads.remove(thread);
  }

  /** Whether the runs' ids differ from each other, and from all that are stored. */
  private areNew(runs: readonly { runId: string }[]): boolean {
    const ids = new Set(runs.map(({ runId }) => runId));
    return ids.size === runs.length && runs.every(({ runId }) => !this.runs.get(runId));
  }

  private memoriesAllow({ memories = [] }: Along): boolean {
    return memories.every((write) => this.memories.allows(write));
  }

  private refusalOf(run: MemoryRun, commit: Commit): CommitRefusal | undefined {
    const { status, takes = [], children } = commit;
    if (children && !this.areNew(children)) return "conflict";
    const lacksLock = run.lock && (run.awaitsLock || hasEnded(run));
    if (lacksLock && (status === "running" || status === "paused")) return "conflict";
    const thread = this.threads.get(run.threadId);
    const needsThread = !hasEnded(commit) && !(run.awaitsTurn && status === "queued");
    if (needsThread && (thread?.holder ?? run) !== run) return "thread-busy";
    if (takes.length === 0) return undefined;
    if (thread?.holder !== run || new Set(takes.map(({ runId }) => runId)).size < takes.length) {
      return "turn-gone";
    }
    const mayTake = takes.every(({ runId, token }) => {
      const turn = this.runs.get(runId);
      return turn?.token === token && thread.waiting.has(turn) && !turn.cancelling;
    });
    return mayTake ? undefined : "turn-gone";
  }

  private apply(run: MemoryRun, commit: Omit<Commit, "expect">): void {
    const { runs } = this;
    const { entries, status, threadEntry, wakeAt, inbox, lease } = commit;
    const thread = this.threads.get(run.threadId);
    const ends = hasEnded(commit);
    const hadEnded = hasEnded(run);
    if (ends && !hadEnded) this.leave(run);
    if (!ends && thread) thread.holder ??= run;
    if (ends && thread) this.threads.update(thread, { updatedAt: Date.now() });

    for (const entry of entries) run.journal.push(entry);
    if (thread && threadEntry !== undefined) {
      thread.log.push(threadEntry);
      this.files.add({ threadId: thread.id }, thread, commit.threadFiles);
    }
    if (inbox) run.progress = { seen: inbox.seen, taken: inbox.taken };
    run.version = commit.version ?? run.version;
    run.wakeAt = status === "paused" ? wakeAt : undefined;
    if (status !== "running") runs.setLease(run, undefined);
    else if (lease) this.grant(run, lease);
    if (status !== "running" || commit.clearsRecoveries) run.recoveries = 0;
    if (ends) run.cancelling = undefined;
    const hasParent = run.parent !== undefined && !run.detached;
    run.owesFollowUp = ends && (hasParent || runs.hasLiveChild(run)) ? true : undefined;
    run.pinned = commit.pinned;
    run.updatedAt = Date.now();
    runs.setStatus(run, status);
    runs.schedule(run);
    if (hadEnded && !ends) this.locks.join(run);
  }

  addFiles(run: MemoryRun, files: Along["files"]): void {
    const { runId, threadId } = run;
    this.files.add(threadId === null ? { runId } : { threadId }, run, files);
  }

  private storeAlong(run: MemoryRun, { memories = [], files, children = [] }: Along): void {
    const { runId } = run;
    for (const write of memories) this.memories.add(write);
    this.addFiles(run, files);
    for (const { entries, detached, ...child } of children) {
      const kin = { parent: runId, ...(detached && { detached }) };
      this.create({ ...child, threadId: null, status: "queued" }, entries, kin);
    }
  }

  private remove(run: MemoryRun): void {
    if (!hasEnded(run)) this.leave(run);
    this.runs.remove(run);
    this.files.release(run);
  }

  /** Takes a run out of its lines, and passes on the thread and the lock that it holds. */
  private leave(run: MemoryRun): void {
    const thread = this.threads.get(run.threadId);
    thread?.waiting.delete(run);
    run.awaitsTurn = undefined;
    const [next] = thread?.holder === run ? thread.waiting : [];
    if (thread?.holder === run) thread.holder = next;
    if (next) {
      thread!.waiting.delete(next);
      next.awaitsTurn = undefined;
      this.runs.schedule(next);
      this.locks.stepUp(next);
    }
    this.locks.leave(run);
    if (next) this.locks.passOn(next);
  }
}
