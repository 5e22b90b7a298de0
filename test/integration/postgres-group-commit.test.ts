import pg from "pg";
import { postgresStore } from "rxfabric/postgres";
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from "vitest";
import { startPostgres } from "./servers.js";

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
    await store.create({ runId, token: "t", threadId: runId, queue: null, status: "running" }, [
      "0",
    ]);
  }
  const step = (runId, change?) =>
    store.append(runId, {
      expect: 1,
      token: "t",
      entries: [`${runId} a`, `'"{,}\\`],
      status: "running",
      ...change,
    });
  return { pool, schema, store, ids, step };
}

it("commits the steps that end together in one round trip", async () => {
  const { pool, store, ids, step } = await withRuns(50);
  const query = vi.spyOn(pool, "query");
  expect(await Promise.all(ids.map((runId) => step(runId)))).toEqual(ids.map(() => "ok"));
  expect(query).toHaveBeenCalledOnce();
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
