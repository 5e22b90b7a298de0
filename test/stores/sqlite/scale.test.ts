import { beforeEach, expect, it, onTestFinished, vi } from "vitest";
import { Connection } from "../../../src/stores/sqlite/connection.js";
import { child, commit, file, LAST_DATE, lease, locked, newRun, times, turn } from "../contract.js";
import { tempFile } from "./kit.js";

let folder: ReturnType<typeof tempFile>;
let store: Awaited<ReturnType<typeof folder.open>>;
beforeEach(async () => {
  folder = tempFile();
  store = await folder.open();
});

const SWEEP = { graph: "g", status: "done", before: LAST_DATE, limit: 1000 } as const;
const memory = { name: "m", key: "k", entry: "e" };

/** The statements that a call runs, each with its values, and the number of its transactions. */
async function watch(call: () => Promise<unknown>) {
  const [all, run, transaction] = (["all", "run", "transaction"] as const).map((method) =>
    vi.spyOn(Connection.prototype, method),
  );
  onTestFinished(() => void vi.restoreAllMocks());
  await call();
  const statements = [...all.mock.calls, ...run.mock.calls].filter(([sql]) => !/^PRAGMA/.test(sql));
  const transactions = transaction.mock.calls.length;
  vi.restoreAllMocks();
  return { statements, transactions };
}

/** With no statistics, a plan is the same at any size. */
async function plansOf(call: () => Promise<unknown>): Promise<string[]> {
  const { statements } = await watch(call);
  const database = folder.outsider();
  return statements.map(([sql, ...values]) =>
    database
      .prepare(`EXPLAIN QUERY PLAN ${sql}`)
      .all(values)
      .map((row) => row.detail)
      .join("\n"),
  );
}

it.each([
  [{}, "threads_by_update ((updated_at,thread_id)<"],
  [{ user: "7", plan: "free" }, "threads_by_label (digest=? AND (updated_at,thread_id)<"],
])("lists the threads with %j in one query, in the order of an index", async (metadata, walk) => {
  const plans = await plansOf(() => store.listThreads({ metadata, limit: 20 }));
  expect(plans).toEqual([expect.stringContaining(walk)]);
  expect(plans[0]).not.toMatch(/SCAN (listed|runs|thread)/);
  // The only sort is that of the query's labels.
  expect(plans[0]!.match(/TEMP B-TREE/g) ?? []).toHaveLength(metadata.user ? 1 : 0);
});

it("finds a lock's holders, its next run and a thread's line in ranges of their indexes", async () => {
  for (const runId of "abc") await store.create(locked(runId, 1, { threadId: runId }), []);
  const passing = await plansOf(() => store.append("a", commit(0, [], { status: "done" })));
  expect(new Set(passing.join().match(/lock_lines \(.*?\)/g))).toEqual(
    new Set([
      "lock_lines (lock_key=? AND awaits_lock=?)",
      "lock_lines (lock_key=? AND awaits_lock=? AND awaits_turn=? AND lock_place>?)",
    ]),
  );
  for (const [query, range] of [
    [{ lock: "k", status: "queued" }, "lock_lines (lock_key=? AND awaits_lock=?)"],
    [{ threadId: "a", status: "queued" }, "thread_lines (thread_key=?)"],
    [{ parent: "a", status: "queued" }, "runs_by_parent (parent=?)"],
  ]) {
    expect(await plansOf(() => store.list(query))).toEqual([expect.stringContaining(range)]);
  }
  const due = folder.outsider().prepare("SELECT run_id FROM runs WHERE due IS NOT NULL").pluck();
  expect(due.all()).toEqual(["b"]);
});

it("scans and sorts no table for what is stored along with a run, or deleted with it", async () => {
  const along = { files: [file("x")], memories: [memory, memory] };
  const tick = { scope: "s", name: "n", expect: null, next: { text: "t", dueAt: 0 } };
  const takes = [{ runId: "b", token: "first", entry: "e" }];
  const children = [child("c", { lock: { key: "k", count: 1 } })];
  const plans = await plansOf(async () => {
    await store.create(turn("a", { ...along, tick, metadata: { user: "7" } }), []);
    await store.create(locked("b", 1, { threadId: "t" }), []);
    await store.claim({ runIds: ["a"], lease: lease("me"), now: 0, recover: false, versions: [] });
    await store.append("a", commit(0, [], { status: "done", takes, children }));
    await store.followedUp({ runId: "a", token: "first", length: 0 });
    await store.foldMemory({ ...memory, ...(await store.readMemory(memory))! });
    await store.readFile({ threadId: "t" }, "x");
    await store.readFile({ runId: "c" }, "x");
    await store.schedules("s", 5);
    await store.labelThread("t", { a: "b" }, 9);
    expect(await store.sweep(SWEEP)).toBe(2);
    await store.deleteThread("t");
    await store.deleteMemory(memory);
  });
  const all = plans.join("\n");
  expect(all).not.toMatch(/SCAN (runs|old|child|thread|memor|file|schedules)|runs_by_status/);
  expect(all).toContain("ended_runs (<expr>=? AND <expr>=? AND status=? AND updated_at<?)");
  expect(plans.filter((plan) => /TEMP/.test(plan) && !/json_each/.test(plan))).toEqual([]);
});

it("runs as many statements for each child, however many a commit has", async () => {
  async function statementsFor(count: number) {
    const lock = { key: `${count}`, count: 2 };
    const children = times(count, (i) => child(`${count} ${i}`, { lock }));
    return (await watch(() => store.create(newRun(`${count}`, { children }), []))).statements
      .length;
  }
  const [few, more, most] = [
    await statementsFor(10),
    await statementsFor(20),
    await statementsFor(1010),
  ];
  expect(most - few).toBe((more - few) * 100);
});

it("keeps no row of what a fold has replaced", async () => {
  await store.create(newRun("r", { memories: times(500, () => memory) }), []);
  await store.foldMemory({ ...memory, ...(await store.readMemory(memory))! });
  expect(folder.outsider().prepare("SELECT id FROM memory_entries").all()).toHaveLength(1);
});

it("sweeps in short transactions, and meets no spared run twice", async () => {
  const children = times(450, (i) => child(`${i}`, { detached: true }));
  await store.create(newRun("parent", { children }), []);
  await Promise.all(
    children.map(({ runId }) => store.append(runId, commit(1, [], { status: "done" }))),
  );
  expect(await store.sweep(SWEEP)).toBe(0);
  expect(await watch(() => store.sweep(SWEEP))).toMatchObject({
    statements: { length: 1 },
    transactions: 0,
  });
  await store.delete("parent");
  const { transactions } = await watch(async () => expect(await store.sweep(SWEEP)).toBe(450));
  expect(transactions).toBeGreaterThanOrEqual(3);
});
