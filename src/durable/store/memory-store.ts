import { GraphError } from "../../shared/graph-error.js";
import { unknownCursor } from "../errors.js";
import { HOLDS_THREAD, type RunRecord, type RunStatus, type Store } from "./store.js";

interface Thread {
  readonly log: string[];
  runCount: number;
  holder: Run | undefined;
}

interface Run {
  record: RunRecord;
  readonly journal: string[];
  readonly thread: Thread | undefined;
}

/**
 * A store that lives as long as the process: for tests, and for pauses that need not outlast it.
 *
 * @example
 * const runs = durable(graph, { store: memoryStore() });
 */
export function memoryStore(): Store {
  const runs = new Map<string, Run>();
  const threads = new Map<string, Thread>();
  let closed = false;

  function checkOpen(): void {
    if (closed) throw new GraphError("STORE_FAILED", "The memory store is closed. Make a new one.");
  }

  function threadOf(threadId: string): Thread {
    const thread = threads.get(threadId) ?? { log: [], runCount: 0, holder: undefined };
    threads.set(threadId, thread);
    return thread;
  }

  return {
    async create({ runId, token, threadId, queue, status }, entries) {
      checkOpen();
      if (runs.has(runId)) return "conflict";
      const now = Date.now();
      const record = {
        runId,
        token,
        threadId,
        queue,
        status,
        length: 0,
        createdAt: now,
        updatedAt: now,
      };
      const thread = threadId === null ? undefined : threadOf(threadId);
      const run: Run = { record, journal: [], thread };
      if (!claimThread(run, status)) return "thread-busy";
      if (thread) thread.runCount++;
      runs.set(runId, run);
      extend(run, entries, status, now);
      return "ok";
    },

    async append(runId, { expect, token, entries, status, threadEntry }) {
      checkOpen();
      const run = runs.get(runId);
      if (!run || (token !== undefined && token !== run.record.token)) return "conflict";
      const fenceHolds =
        typeof expect === "number"
          ? expect === run.record.length
          : expect.includes(run.record.status);
      if (!fenceHolds) return "conflict";
      if (!claimThread(run, status)) return "thread-busy";
      extend(run, entries, status, Date.now());
      if (threadEntry !== undefined) run.thread?.log.push(threadEntry);
      return "ok";
    },

    async get(runId) {
      checkOpen();
      const run = runs.get(runId);
      return run && { ...run.record };
    },

    async list({ threadId, queue, status, after, limit = Infinity }) {
      checkOpen();
      if (after !== undefined && !runs.has(after)) throw unknownCursor(after);
      const page: RunRecord[] = [];
      let begun = after === undefined;
      for (const { record } of runs.values()) {
        if (page.length >= limit) break;
        const matches =
          (threadId === undefined || record.threadId === threadId) &&
          (queue === undefined || record.queue === queue) &&
          (status === undefined || record.status === status);
        if (begun && matches) page.push({ ...record });
        begun ||= record.runId === after;
      }
      return page;
    },

    async read(runId, from) {
      checkOpen();
      return runs.get(runId)?.journal.slice(from) ?? [];
    },

    async readThread(threadId, from) {
      checkOpen();
      return threads.get(threadId)?.log.slice(from) ?? [];
    },

    async delete(runId) {
      checkOpen();
      const run = runs.get(runId);
      if (!run) return false;
      const { thread, record } = run;
      if (thread?.holder === run) thread.holder = undefined;
      if (thread && --thread.runCount === 0) threads.delete(record.threadId!);
      return runs.delete(runId);
    },

    async close() {
      closed = true;
      runs.clear();
      threads.clear();
    },
  };
}

/** Takes or frees the run's thread as its new status demands. False if another run is in the way. */
function claimThread(run: Run, status: RunStatus): boolean {
  const { thread } = run;
  if (!thread) return true;
  const holds = HOLDS_THREAD.includes(status);
  if (thread.holder && thread.holder !== run) return !holds;
  thread.holder = holds ? run : undefined;
  return true;
}

function extend(run: Run, entries: readonly string[], status: RunStatus, updatedAt: number): void {
  for (const entry of entries) run.journal.push(entry);
  run.record = { ...run.record, status, length: run.journal.length, updatedAt };
}
