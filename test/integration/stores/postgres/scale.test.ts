import { describe, expect, it, vi } from "vitest";
import { digestOf } from "../../../../src/stores/sql";
import {
  child,
  commit,
  LAST_DATE,
  lease,
  locked,
  newRun,
  times,
  turn,
} from "../../../stores/contract";
import { usePostgres } from "./kit";

const { execute, open, newPool } = usePostgres();

const MANY = 20_000;
const SWEEP = { graph: "g", status: "done", before: LAST_DATE, limit: 1000 } as const;
const memory = { name: "m", key: "k", entry: "e" };
const done = (more = {}) => commit(["queued", "running"], [], { status: "done", ...more });

/** A store on one connection, and a way to count the rows and index entries that a call reads. */
async function openCounted() {
  const pool = newPool({ max: 1 });
  const store = await open(pool);
  await execute(`ALTER TABLE rxfabric_runs SET (autovacuum_enabled = false);
    ALTER TABLE rxfabric_memory_entries SET (autovacuum_enabled = false)`);
  async function total(): Promise<number> {
    await pool.query("SELECT pg_stat_force_next_flush()");
    const { rows } = await pool.query(`SELECT
      (SELECT sum(seq_tup_read) FROM pg_stat_user_tables) +
      (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes) AS reads`);
    return Number(rows[0].reads);
  }
  async function readsOf(call: () => Promise<unknown>) {
    const before = await total();
    await call();
    return (await total()) - before;
  }
  return { pool, store, readsOf };
}

/** Threads with a run each, runs behind the lock "k", and ended runs that no sweep of "g" may take. */
const FILL = `
  INSERT INTO rxfabric_threads (thread_id, length, updated_at, has_had_run)
  SELECT 'thread ' || i, 0, i, true FROM generate_series(1, ${MANY}) i;
  INSERT INTO rxfabric_thread_labels
  SELECT thread_key, digest, key, value, updated_at, thread_id FROM rxfabric_threads, (VALUES
    ('${digestOf(["plan", "free"])}', 'plan', 'free', 1), ('${digestOf(["user", "7"])}', 'user', '7', 800)
  ) label (digest, key, value, every) WHERE updated_at % every = 0 AND thread_id LIKE 'thread %';
  INSERT INTO rxfabric_runs (run_id, token, status, length, graph, thread_id, parent, spared)
  SELECT graph || i, '', 'done', 0, graph, thread || i, parent, parent IS NOT NULL
  FROM generate_series(1, ${MANY}) i,
    (VALUES ('h', 'thread ', NULL), ('g', NULL, 'parent')) kind (graph, thread, parent);
  INSERT INTO rxfabric_runs
    (run_id, token, status, length, graph, lock_key, lock_count, lock_place, awaits_lock)
  SELECT 'waiter ' || i, '', 'queued', 0, 'g', 'k', 1, i, true FROM generate_series(1, ${MANY}) i`;

describe.each([
  ["with plans from when it was empty", ""],
  ["once it is analyzed", "ANALYZE"],
])("a large store, %s", (_, afterFilling) => {
  it("reads a few rows for each call", async () => {
    const { pool, store, readsOf } = await openCounted();
    await store.create(newRun("parent"), []);
    const claim = (runId) =>
      store.claim({ runIds: [runId], lease: lease("me"), now: 0, recover: true });
    const calls = (holder: string, id: string) => [
      () => store.create(locked(`back ${id}`), []),
      () => store.create(turn(`free ${id}`, { metadata: { plan: "free" } }), []),
      () => store.create(turn(`next ${id}`, { lock: { key: id, count: 1 } }), []),
      () => store.due({ graph: "g", now: 0, recover: true, limit: 10, versions: ["1"] }),
      () => store.list({ threadId: "t", status: "queued" }),
      () => store.list({ lock: "k", status: "queued", limit: 8 }),
      () => claim(`free ${id}`),
      () => store.append(`free ${id}`, done({ memories: [memory] })),
      () => store.append(`next ${id}`, done()),
      () => store.append(holder, done()),
      () => store.sweep(SWEEP),
      () => store.sweep(SWEEP),
    ];
    await store.create(locked("holder"), []);
    for (const call of calls("holder", "early")) await call();
    await execute(`${FILL}; ${afterFilling}`);

    for (const call of calls("back early", "late")) {
      expect(await readsOf(call), String(call)).toBeLessThan(100);
    }
    expect(await store.list({ lock: "k" })).toMatchObject([{ runId: "waiter 1" }]);

    const queries = vi.spyOn(pool, "query");
    for (const [metadata, most] of [
      [{}, 200],
      [{ plan: "free" }, 200],
      [{ user: "7" }, 200],
      // It counts up to 2,000 threads of each label, to walk the rarer.
      [{ plan: "free", user: "7" }, 2600],
    ]) {
      for (const after of [undefined, { id: "", updatedAt: MANY - 100 }]) {
        const reads = await readsOf(async () => {
          queries.mockClear();
          expect(await store.listThreads({ metadata, after, limit: 20 })).toHaveLength(20);
          expect(queries).toHaveBeenCalledOnce();
        });
        expect(reads, JSON.stringify(metadata)).toBeLessThan(most);
      }
    }
  });
});

it.each([
  ["one lock", () => "k"],
  ["a lock each", String],
])("reads as much for each child with %s, however many a commit has", async (_, keyOf) => {
  const { store, readsOf } = await openCounted();
  for (const count of [100, 7000]) {
    const lockOf = (i: number) => ({ key: `${count} ${keyOf(i)}`, count: count / 2 });
    const children = times(count, (i) => child(`${count} ${i}`, { lock: lockOf(i) }));
    const reads = await readsOf(() => store.create(newRun(`${count}`, { children }), []));
    expect(reads / count).toBeLessThan(10);
  }
});

it("reads one entry of a memory that is folded, also before any vacuum", async () => {
  const { store, readsOf } = await openCounted();
  await store.create(newRun("r", { memories: times(2000, () => memory) }), []);
  await store.foldMemory({ ...memory, ...(await store.readMemory(memory))! });
  expect(await readsOf(() => store.readMemory(memory))).toBeLessThan(5);
});

it("sweeps in short transactions, and meets no spared run twice", async () => {
  const { pool, store, readsOf } = await openCounted();
  const children = times(450, (i) => child(`${i}`, { detached: true }));
  await store.create(newRun("parent", { children }), []);
  await Promise.all(children.map(({ runId }) => store.append(runId, done())));
  // The second sweep lets the index forget the rows that the first has replaced.
  expect([await store.sweep(SWEEP), await store.sweep(SWEEP)]).toEqual([0, 0]);
  expect(await readsOf(() => store.sweep(SWEEP))).toBe(0);
  await store.delete("parent");
  const queries = vi.spyOn(pool, "query");
  expect(await store.sweep(SWEEP)).toBe(450);
  expect(queries.mock.calls.length).toBeGreaterThanOrEqual(3);
});
