import pg from "pg";
import { postgresStore } from "rxfabric/postgres";
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from "vitest";
import { AWKWARD_TEXTS, newRun, tally, turn } from "../../../stores/contract.js";
import { startPostgres } from "../../servers.js";

const lease = { owner: "o", length: 60_000 };

let server;
let schemas = 0;
beforeAll(async () => void (server = await startPostgres()));
afterAll(() => server?.stop());

async function withRuns(count) {
  const [pool, schema] = [new pg.Pool({ connectionString: server.url }), `store_${++schemas}`];
  onTestFinished(() => pool.end());
  const store = await postgresStore(pool, { schema });
  const ids = Array.from({ length: count }, (_, at) => `run ${at}`);
  for (const runId of ids) {
    await store.create(
      { runId, token: "t", threadId: runId, queue: null, status: "running", lease },
      ["0"],
    );
  }
  const step = (runId, change?) =>
    store.append(runId, {
      expect: 1,
      token: "t",
      fence: 1,
      inbox: { seen: 0, taken: 0 },
      entries: [`${runId} a`, `'"{,}\\`],
      status: "running",
      ...change,
    });
  return { pool, schema, store, ids, step };
}

it.each([
  [30, 1],
  [50, 2],
  [250, 3],
])("commits %i steps that end together in %i round trips", async (count, trips) => {
  const { pool, store, ids, step } = await withRuns(count);
  const query = vi.spyOn(pool, "query");
  expect(await Promise.all(ids.map((runId) => step(runId)))).toEqual(ids.map(() => "ok"));
  expect(query).toHaveBeenCalledTimes(trips);
  for (const runId of ids)
    expect(await store.read(runId, 0)).toEqual(["0", `${runId} a`, `'"{,}\\`]);
});

it("gives each step of a group its own answer", async () => {
  const { store, ids, step } = await withRuns(5);
  await store.append(ids[3], { expect: 1, entries: [], status: "paused" });
  const answers = await Promise.all([
    step(ids[0]),
    step(ids[1], { expect: 2 }),
    step(ids[2], { token: "another" }),
    step(ids[3]),
    step("nobody"),
    ...[1, 2].map(() => step(ids[4], { token: undefined })),
  ]);
  expect(answers.slice(0, 5)).toEqual(["ok", "conflict", "conflict", "ok", "conflict"]);
  expect(answers.slice(5).sort()).toEqual(["conflict", "ok"]);
  const records = await store.list({ status: "running" });
  expect(records.map(({ length }) => length)).toEqual([3, 1, 1, 3, 3]);
});

it("lets no locked run hold up the others", async () => {
  const { pool, schema, ids, step } = await withRuns(3);
  const locker = await pool.connect();
  await locker.query(
    `BEGIN; SELECT FROM ${schema}.rxfabric_runs WHERE run_id = 'run 0' FOR UPDATE`,
  );
  const [locked, ...others] = ids.map((runId) => step(runId));
  expect(await Promise.all(others)).toEqual(["ok", "ok"]);
  await locker.query("COMMIT").finally(() => locker.release());
  expect(await locked).toBe("ok");
});

it("lets creates, last commits and gets that coincide share a round trip each", async () => {
  const { pool, store, ids, step } = await withRuns(20);
  const query = vi.spyOn(pool, "query");
  const ends = ids.map((runId) => step(runId, { status: "done", threadEntry: runId }));
  const creates = ids.map((id) => store.create(turn(`${id}+`, { threadId: "shared" }), ["0"]));
  expect(tally(await Promise.all([...ends, ...creates]))).toEqual({ ok: 40 });
  const records = await Promise.all(ids.map((id) => store.get(`${id}+`)));
  expect(records.map(({ runId, awaitsTurn }) => [runId, awaitsTurn])).toEqual(
    ids.map((id, place) => [`${id}+`, place > 0 || undefined]),
  );
  expect(query).toHaveBeenCalledTimes(3);
  for (const runId of ids) expect(await store.readThread(runId, 0)).toEqual([runId]);
});

it("lets short reads share a round trip, and gives every other read of the group its own answer", async () => {
  const { pool, schema, store, ids, step } = await withRuns(5);
  const long = "x".repeat(100_000);
  await Promise.all(ids.map((runId) => step(runId, { entries: [runId, ...AWKWARD_TEXTS] })));
  const query = vi.spyOn(pool, "query");
  expect(await Promise.all(ids.map((runId) => store.read(runId, 1)))).toEqual(
    ids.map((runId) => [runId, ...AWKWARD_TEXTS]),
  );
  expect(query).toHaveBeenCalledOnce();

  const length = AWKWARD_TEXTS.length + 2;
  await step(ids[0], { expect: length, entries: [long, "last"] });
  await pool.query(`DELETE FROM ${schema}.rxfabric_entries WHERE entry = 'run 1'`);
  const reads = [
    store.read(ids[0], length),
    store.read(ids[1], 0),
    store.read(ids[2], 0, { entries: 9, bytes: 2 }),
    store.read(ids[3], 0, { entries: 1, bytes: 99 }),
    store.read(ids[4], length + 1),
    store.read("nobody", 0),
    store.read("\0", 0),
  ];
  expect(await Promise.all(reads.map((read) => read.catch(({ code }) => code)))).toEqual([
    [long, "last"],
    "DAMAGED_JOURNAL",
    ["0", "run 2"],
    ["0"],
    [],
    [],
    "STORE_FAILED",
  ]);
});

it.each([
  ["a NUL", { entries: ["\0"] }],
  ["a NUL in its token", { token: "\0" }],
  ["a length that is no whole number", { expect: 1.5 }],
  ["an entry that the database's owner forbids", { entries: ["forbidden"] }],
])("fails only the commit with %s", async (_, change) => {
  const { pool, schema, store, ids, step } = await withRuns(3);
  await pool.query(`ALTER TABLE ${schema}.rxfabric_entries ADD CHECK (entry <> 'forbidden')`);
  const steps = ids.map((runId, place) => step(runId, place === 1 ? change : {}));
  expect(await Promise.allSettled(steps)).toMatchObject([
    { value: "ok" },
    { reason: { code: "STORE_FAILED" } },
    { value: "ok" },
  ]);
  expect((await store.list({})).map(({ length }) => length)).toEqual([3, 1, 3]);
});

it("fails no create or get for a NUL in another", async () => {
  const { store } = await withRuns(0);
  const ids = ["a", "b\0", "c"];
  expect(await Promise.allSettled(ids.map((id) => store.create(newRun(id), [])))).toMatchObject([
    { value: "ok" },
    { reason: { code: "STORE_FAILED" } },
    { value: "ok" },
  ]);
  const records = await Promise.all(ids.map((id) => store.get(id)));
  expect(records.map((record) => record?.runId)).toEqual(["a", undefined, "c"]);
});

it("calls no commit a conflict because its group's reply was lost", async () => {
  const { pool, ids, step } = await withRuns(2);
  const query = pool.query.bind(pool);
  vi.spyOn(pool, "query").mockImplementationOnce(async (sql, values) => {
    await query(sql, values);
    throw Object.assign(new Error("write EPIPE"), { code: "EPIPE" });
  });
  expect(await Promise.allSettled(ids.map((runId) => step(runId)))).toMatchObject(
    ids.map(() => ({ reason: { code: "STORE_FAILED" } })),
  );
});

it("renews many leases in one call, also that of a run which is locked just then", async () => {
  const { pool, schema, store, ids } = await withRuns(50);
  const locker = await pool.connect();
  await locker.query(
    `BEGIN; SELECT FROM ${schema}.rxfabric_runs WHERE run_id = 'run 7' FOR UPDATE`,
  );
  const query = vi.spyOn(pool, "query");
  const renewed = store.renew(ids, { ...lease, length: 0 });
  const waiting = async () => (await locker.query("SELECT FROM pg_locks WHERE NOT granted")).rows;
  await expect.poll(waiting, { timeout: 30_000 }).toHaveLength(1);
  await locker.query("COMMIT").finally(() => locker.release());
  await renewed;
  expect(query).toHaveBeenCalledOnce();
  expect(await store.claim({ runIds: ids, now: 0, recover: true, lease })).toHaveLength(50);
});
