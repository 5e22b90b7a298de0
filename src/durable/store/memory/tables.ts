import { MemoryFiles } from "./files.js";
import { MemoryLocks } from "./locks.js";
import { MemoryRuns, recordOf, type MemoryRun } from "./runs.js";
import { MemoryLogs, MemorySchedules } from "./shared-data.js";
import { MemoryThreads, type MemoryThread } from "./threads.js";
import { conditionsHold, hasEnded } from "../rules.js";
import type { Along, Commit, CommitRefusal, Lease, NewRun } from "../store.js";
import {
  admit,
  areNew,
  statusRefusal,
  transition,
  turnsToTake,
  type ThreadLine,
} from "../transitions.js";

const lineOf = (thread: MemoryThread | undefined): ThreadLine => ({
  isHeld: () => thread?.holder !== undefined,
  countWaiting: () => thread?.waiting.size ?? 0,
});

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
    parentage: Pick<MemoryRun, "parent" | "detached"> = {},
  ): "ok" | "conflict" | "thread-busy" {
    const { runId, token, threadId, queue, status, graph, metadata = {}, lock, tick } = newRun;
    if (!this.areNew([newRun, ...(newRun.children ?? [])])) return "conflict";
    if (tick && !this.schedules.allows(tick)) return "conflict";
    if (!this.memoriesAllow(newRun)) return "conflict";
    const admission = admit(newRun, lineOf(this.threads.get(threadId)));
    if (admission === "thread-busy") return admission;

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
      ...(admission === "wait" && { awaitsTurn: true }),
      ...parentage,
      version: newRun.version,
      fence: 0,
      recoveries: 0,
      key: this.created++,
      journal: [...entries],
    };
    const thread = threadId === null ? undefined : this.threads.findOrAdd(threadId);
    if (thread) {
      if (admission === "wait") thread.waiting.add(run);
      else if (!hasEnded(run)) thread.holder = run;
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
    if (!this.areNew(commit.children)) return "conflict";
    const refusal = statusRefusal(run, commit, lineOf(this.threads.get(run.threadId)));
    if (refusal) return refusal;
    const { takes = [] } = commit;
    const turns = turnsToTake(run, takes, (turnId) => {
      const turn = this.runs.get(turnId);
      return turn?.threadId === run.threadId ? turn : undefined;
    });
    if (!turns) return "turn-gone";
    if (!this.memoriesAllow(commit)) return "memory-changed";

    turns.forEach((turn, index) => {
      turn.joined = runId;
      this.apply(turn, { entries: [takes[index]!.entry], status: "done" });
    });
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

  private areNew(runs: readonly { runId: string }[] = []): boolean {
    return areNew(runs, (runId) => this.runs.get(runId) !== undefined);
  }

  private memoriesAllow({ memories = [] }: Along): boolean {
    return memories.every((write) => this.memories.allows(write));
  }

  private apply(run: MemoryRun, commit: Omit<Commit, "expect">): void {
    const { runs } = this;
    const { entries, status, threadEntry, inbox, lease } = commit;
    const thread = this.threads.get(run.threadId);
    const next = transition(run, commit, () => runs.hasLiveChild(run));
    if (next.leavesLines) this.leaveLines(run);
    if (next.rejoinsLines && thread) thread.holder = run;
    if (next.ends && thread) this.threads.update(thread, { updatedAt: Date.now() });

    for (const entry of entries) run.journal.push(entry);
    if (thread && threadEntry !== undefined) {
      thread.log.push(threadEntry);
      this.files.add({ threadId: thread.id }, thread, commit.threadFiles);
    }
    if (inbox) run.progress = { seen: inbox.seen, taken: inbox.taken };
    if (status !== "running") runs.setLease(run, undefined);
    else if (lease) this.grant(run, lease);
    if (next.clearsRecoveries) run.recoveries = 0;
    if (next.ends) run.cancelling = undefined;
    run.version = commit.version ?? run.version;
    run.wakeAt = next.wakeAt;
    run.owesFollowUp = next.owesFollowUp || undefined;
    run.pinned = commit.pinned;
    run.updatedAt = Date.now();
    runs.setStatus(run, status);
    runs.schedule(run);
    if (next.rejoinsLines) this.locks.join(run);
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
      const parentage = { parent: runId, ...(detached && { detached }) };
      this.create({ ...child, threadId: null, status: "queued" }, entries, parentage);
    }
  }

  private remove(run: MemoryRun): void {
    if (!hasEnded(run)) this.leaveLines(run);
    this.runs.remove(run);
    this.files.release(run);
  }

  /** Takes a run out of its lines, and passes on the thread and the lock that it holds. */
  private leaveLines(run: MemoryRun): void {
    const thread = this.threads.get(run.threadId);
    thread?.waiting.delete(run);
    run.awaitsTurn = undefined;
    const next = thread?.holder === run ? this.passThreadOn(thread) : undefined;
    this.locks.leave(run);
    if (next) this.locks.passOn(next);
  }

  /** Gives a thread to the run that has waited longest, if any. */
  private passThreadOn(thread: MemoryThread): MemoryRun | undefined {
    const [next] = thread.waiting;
    thread.holder = next;
    if (!next) return undefined;
    thread.waiting.delete(next);
    next.awaitsTurn = undefined;
    this.runs.schedule(next);
    this.locks.stopSkipping(next);
    return next;
  }
}
