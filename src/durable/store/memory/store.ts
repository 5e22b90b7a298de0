import { GraphError } from "../../../shared/graph-error.js";
import { recordOf } from "./runs.js";
import { MemoryTables } from "./tables.js";
import { NO_MESSAGES, dueBy, fitsVersion, pageLength } from "../rules.js";
import type { RunRecord, Store } from "../store.js";
import { postRefusal } from "../transitions.js";

/**
 * A store that lives as long as the process: for tests, and for pauses that need not outlast it.
 *
 * @example
 * const runs = durable(graph, { store: memoryStore() });
 */
export function memoryStore(): Store {
  let tables: MemoryTables | undefined = new MemoryTables();

  function open(): MemoryTables {
    if (tables) return tables;
    throw new GraphError("STORE_FAILED", "The memory store is closed. Make a new one.");
  }

  return {
    ...NO_MESSAGES,

    create: async (run, entries) => open().create(run, entries),
    append: async (runId, commit) => open().append(runId, commit),
    list: async (query) => open().runs.list(query).map(recordOf),
    due: async (query) => open().runs.due(query).map(recordOf),

    async get(runId) {
      const run = open().runs.get(runId);
      return run && recordOf(run);
    },

    async claim({ runIds, lease, version, ...rule }) {
      const { runs } = open();
      const latest = dueBy(rule, Date.now());
      const claimed: RunRecord[] = [];
      for (const runId of new Set(runIds)) {
        const run = runs.get(runId);
        if (!run?.due || run.due.at > latest[run.due.kind]) continue;
        if (run.owesFollowUp || !fitsVersion(run, rule)) continue;
        if (run.status === "running") run.recoveries++;
        if (run.journal.length === 1) run.version ??= version;
        open().grant(run, lease);
        run.wakeAt = undefined;
        run.updatedAt = Date.now();
        runs.setStatus(run, "running");
        runs.schedule(run);
        claimed.push(recordOf(run));
      }
      return claimed;
    },

    async renew(runIds, lease) {
      const { runs } = open();
      for (const runId of runIds) {
        const run = runs.get(runId);
        if (run?.lease?.owner !== lease.owner) continue;
        run.lease.until = Date.now() + lease.length;
        runs.schedule(run);
      }
    },

    async leased(owner) {
      const runs = open().runs.ofOwner(owner);
      return runs.map(({ runId, inbox }) => ({ runId, inboxLength: inbox?.texts.length ?? 0 }));
    },

    async read(runId, from, page) {
      const journal = open().runs.get(runId)?.journal ?? [];
      const entries = journal.slice(from, page && from + page.entries);
      const sizes = entries.map(({ length }) => length);
      return page ? entries.slice(0, pageLength(sizes, page)) : entries;
    },

    async delete(runId) {
      const run = open().runs.get(runId);
      if (run) open().delete(run);
      return run !== undefined;
    },

    async sweep(sweep) {
      const { runs, threads } = open();
      const expired = runs.expired(sweep);
      for (const run of expired) {
        const thread = threads.get(run.threadId);
        if (thread) thread.kept = true;
        open().delete(run);
      }
      return expired.length;
    },

    async followedUp({ runId, token, length }) {
      const { runs } = open();
      const run = runs.get(runId);
      if (run?.token !== token || run.journal.length !== length) return;
      run.owesFollowUp = undefined;
      runs.schedule(run);
    },

    async post(runId, write) {
      const { token, id, text, cancels } = write;
      const { runs } = open();
      const run = runs.get(runId);
      if (run?.token !== token) return "unknown";
      const inbox = run.inbox ?? { texts: [], ids: new Set() };
      if (id !== undefined && inbox.ids.has(id)) return "duplicate";
      const progress = { seen: 0, taken: 0, ...run.progress, length: inbox.texts.length };
      const refusal = postRefusal({ ...recordOf(run), inbox: progress }, write);
      if (refusal) return refusal;
      run.inbox = inbox;
      inbox.texts.push(text);
      open().addFiles(run, write.files);
      if (cancels) run.cancelling = true;
      if (id !== undefined) inbox.ids.add(id);
      runs.schedule(run);
      return "ok";
    },

    readInbox: async (runId, from) => open().runs.get(runId)?.inbox?.texts.slice(from) ?? [],
    readThread: async (threadId, from) => open().threads.get(threadId)?.log.slice(from) ?? [],
    listThreads: async (query) => open().threads.list(query),

    async getThread(threadId) {
      const thread = open().threads.get(threadId);
      return thread && { length: thread.log.length, heldBy: thread.holder?.runId ?? null };
    },

    async readThreadAt(threadId, positions) {
      const log = open().threads.get(threadId)?.log ?? [];
      return positions.flatMap((position) => log[position] ?? []);
    },

    async writeThread(threadId, { expect, entry, prune, files }) {
      const { threads } = open();
      if (expect !== (threads.get(threadId)?.log.length ?? 0)) return "conflict";
      const thread = threads.findOrAdd(threadId);
      if (thread.holder) return "thread-busy";
      if (prune) open().empty(thread);
      thread.log.push(entry);
      thread.kept = true;
      open().files.add({ threadId }, thread, files);
      threads.update(thread, { updatedAt: Date.now() });
      return "ok";
    },

    async labelThread(threadId, labels, maxLabels) {
      const { threads } = open();
      const known = threads.get(threadId);
      const metadata = { ...known?.metadata, ...labels };
      if (Object.keys(metadata).length > maxLabels) return "full";
      const thread = threads.findOrAdd(threadId);
      if (!known) thread.kept = true;
      threads.update(thread, { metadata });
      return "ok";
    },

    async deleteThread(threadId) {
      const thread = open().threads.get(threadId);
      if (thread) open().deleteThread(thread);
      return thread !== undefined;
    },

    readMemory: async (memory) => open().memories.read(memory),
    foldMemory: async (fold) => open().memories.fold(fold),
    deleteMemory: async (memory) => open().memories.delete(memory),
    readFile: async (owner, hash) => open().files.read(owner, hash),
    schedules: async (scope, dueBy) => open().schedules.list(scope, dueBy),

    async addToMemory(write) {
      const { memories } = open();
      if (!memories.allows(write)) return "memory-changed";
      memories.add(write);
      return "ok";
    },

    async writeSchedule(write) {
      const { schedules } = open();
      if (!schedules.allows(write)) return "conflict";
      schedules.write(write);
      return "ok";
    },

    async close() {
      tables = undefined;
    },
  };
}
