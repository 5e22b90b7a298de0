import { GraphError } from "../../shared/graph-error.js";
import { MemoryRuns, recordOf, type MemoryRun } from "./memory-runs.js";
import { NO_MESSAGES, conditionsHold, dueBy, pageLength, turnLimit } from "./rules.js";
import { HOLDS_THREAD, type Lease, type Store } from "./store.js";

interface Thread {
  log: string[];
  holder: MemoryRun | undefined;
  /** The runs that await their turn, oldest first. */
  readonly waiting: Set<MemoryRun>;
  /** Whether the log outlasts the last run. */
  kept: boolean;
}

/**
 * A store that lives as long as the process: for tests, and for pauses that need not outlast it.
 *
 * @example
 * const runs = durable(graph, { store: memoryStore() });
 */
export function memoryStore(): Store {
  let runs = new MemoryRuns();
  const threads = new Map<string, Thread>();
  let created = 0;
  let closed = false;

  function checkOpen(): void {
    if (closed) throw new GraphError("STORE_FAILED", "The memory store is closed. Make a new one.");
  }

  function findOrAddThread(threadId: string): Thread {
    let thread = threads.get(threadId);
    if (!thread) {
      thread = { log: [], holder: undefined, waiting: new Set(), kept: false };
      threads.set(threadId, thread);
    }
    return thread;
  }

  const threadOf = ({ threadId }: MemoryRun) =>
    threadId === null ? undefined : threads.get(threadId);

  /** Takes a run out of the line, or passes the thread that it holds to the next in line. */
  function leave(thread: Thread, run: MemoryRun): void {
    thread.waiting.delete(run);
    run.awaitsTurn = undefined;
    if (thread.holder !== run) return;
    const [next] = thread.waiting;
    thread.holder = next;
    if (!next) return;
    thread.waiting.delete(next);
    next.awaitsTurn = undefined;
    runs.schedule(next);
  }

  function removeRunsOf(threadId: string): void {
    for (const run of [...runs.ofThread(threadId).descending()]) runs.remove(run);
  }

  function grant(run: MemoryRun, lease: Lease): void {
    runs.setLease(run, lease);
    run.fence++;
  }

  return {
    ...NO_MESSAGES,

    async create(newRun, entries) {
      checkOpen();
      const { runId, token, threadId, queue, status, graph, metadata = {} } = newRun;
      if (runs.get(runId)) return "conflict";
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
        fence: 0,
        recoveries: 0,
        key: created++,
        journal: [...entries],
      };
      const thread = threadId === null ? undefined : findOrAddThread(threadId);
      if (thread && HOLDS_THREAD.includes(status)) {
        if (!thread.holder) thread.holder = run;
        else if (thread.waiting.size >= turnLimit(newRun)) return "thread-busy";
        else thread.waiting.add(Object.assign(run, { awaitsTurn: true }));
      }
      if (newRun.lease) grant(run, newRun.lease);
      runs.add(run);
      return "ok";
    },

    async append(runId, commit) {
      checkOpen();
      const { entries, status, threadEntry, wakeAt, inbox, lease } = commit;
      const run = runs.get(runId);
      if (!run || !conditionsHold(recordOf(run), commit)) return "conflict";
      const thread = threadOf(run);
      if (thread && !HOLDS_THREAD.includes(status)) leave(thread, run);
      else if (thread && !(run.awaitsTurn && status === "queued")) {
        if ((thread.holder ??= run) !== run) return "thread-busy";
      }

      for (const entry of entries) run.journal.push(entry);
      if (threadEntry !== undefined) thread?.log.push(threadEntry);
      if (inbox) run.progress = { seen: inbox.seen, taken: inbox.taken };
      run.wakeAt = status === "paused" ? wakeAt : undefined;
      if (status !== "running") runs.setLease(run, undefined);
      else if (lease) grant(run, lease);
      if (status !== "running" || commit.clearsRecoveries) run.recoveries = 0;
      if (!HOLDS_THREAD.includes(status)) run.cancelling = undefined;
      run.updatedAt = Date.now();
      runs.setStatus(run, status);
      runs.schedule(run);
      return "ok";
    },

    async get(runId) {
      checkOpen();
      const run = runs.get(runId);
      return run && recordOf(run);
    },

    async list(query) {
      checkOpen();
      return runs.list(query).map(recordOf);
    },

    async due(query) {
      checkOpen();
      return runs.due(query).map(recordOf);
    },

    async claim({ runIds, lease, ...rule }) {
      checkOpen();
      const latest = dueBy(rule, Date.now());
      return [...new Set(runIds)].flatMap((runId) => {
        const run = runs.get(runId);
        if (!run?.due || run.due.at > latest[run.due.kind]) return [];
        if (run.status === "running") run.recoveries++;
        grant(run, lease);
        run.wakeAt = undefined;
        run.updatedAt = Date.now();
        runs.setStatus(run, "running");
        runs.schedule(run);
        return recordOf(run);
      });
    },

    async renew(runIds, lease) {
      checkOpen();
      for (const runId of runIds) {
        const run = runs.get(runId);
        if (run?.lease?.owner !== lease.owner) continue;
        run.lease.until = Date.now() + lease.length;
        runs.schedule(run);
      }
    },

    async leased(owner) {
      checkOpen();
      return runs
        .ofOwner(owner)
        .map(({ runId, inbox }) => ({ runId, inboxLength: inbox?.texts.length ?? 0 }));
    },

    async read(runId, from, page) {
      checkOpen();
      const entries = runs.get(runId)?.journal.slice(from, page && from + page.entries) ?? [];
      const sizes = entries.map(({ length }) => length);
      return page ? entries.slice(0, pageLength(sizes, page)) : entries;
    },

    async post(runId, write) {
      const { token, id, text, cancels, maxUnread } = write;
      checkOpen();
      const run = runs.get(runId);
      if (run?.token !== token) return "unknown";
      const inbox = run.inbox ?? { texts: [], ids: new Set() };
      if (id !== undefined && inbox.ids.has(id)) return "duplicate";
      if (!conditionsHold(recordOf(run), write)) return "conflict";
      if (inbox.texts.length - (run.progress?.taken ?? 0) >= maxUnread) return "full";
      run.inbox = inbox;
      inbox.texts.push(text);
      if (cancels) run.cancelling = true;
      if (id !== undefined) inbox.ids.add(id);
      runs.schedule(run);
      return "ok";
    },

    async readInbox(runId, from) {
      checkOpen();
      return runs.get(runId)?.inbox?.texts.slice(from) ?? [];
    },

    async getThread(threadId) {
      checkOpen();
      const thread = threads.get(threadId);
      return thread && { length: thread.log.length, heldBy: thread.holder?.runId ?? null };
    },

    async readThread(threadId, from) {
      checkOpen();
      return threads.get(threadId)?.log.slice(from) ?? [];
    },

    async readThreadAt(threadId, positions) {
      checkOpen();
      const log = threads.get(threadId)?.log ?? [];
      return positions.flatMap((position) => log[position] ?? []);
    },

    async writeThread(threadId, { expect, entry, prune }) {
      checkOpen();
      if (expect !== (threads.get(threadId)?.log.length ?? 0)) return "conflict";
      const thread = findOrAddThread(threadId);
      if (thread.holder) return "thread-busy";
      if (prune) {
        removeRunsOf(threadId);
        thread.log = [];
      }
      thread.log.push(entry);
      thread.kept = true;
      return "ok";
    },

    async delete(runId) {
      checkOpen();
      const run = runs.get(runId);
      if (!run) return false;
      runs.remove(run);
      const thread = threadOf(run);
      if (!thread) return true;
      leave(thread, run);
      if (!thread.kept && runs.ofThread(run.threadId!).size === 0) threads.delete(run.threadId!);
      return true;
    },

    async deleteThread(threadId) {
      checkOpen();
      removeRunsOf(threadId);
      return threads.delete(threadId);
    },

    async close() {
      closed = true;
      runs = new MemoryRuns();
      threads.clear();
    },
  };
}
