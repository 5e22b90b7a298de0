import { setTimeout } from "node:timers/promises";
import { postgresStore } from "rxfabric/postgres";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { postgresReader } from "../../../../src/stores/postgres/reader";
import { digestOf } from "../../../../src/stores/sql";
import {
  commit,
  expired,
  file,
  HOLDING,
  lease,
  message,
  newRun,
  storeContract,
  times,
  turn,
} from "../../../stores/contract";
import { usePostgres } from "./kit";
import { startPgBouncer, type Server } from "../../servers";

const { server, execute, open, newPool, hold, withSetting, waitingBackends } = usePostgres();
let bouncer: Server;
beforeAll(async () => void (bouncer = await startPgBouncer(server())));
afterAll(() => bouncer?.stop());

const ids = async (store) => (await store.list({})).map((run) => run.runId);

describe("through PgBouncer, in a schema of its own", () => {
  const openTenant = () => postgresStore(bouncer.url, { schema: "tenant" });
  describe("the contract", () => storeContract(openTenant));

  it("keeps two stores apart, and leaves no setting on the connections that they share", async () => {
    const stores = [await open(bouncer.url), await open(bouncer.url, { schema: "tenant" })];
    await Promise.all(times(40, (i) => stores[i % 2]!.create(turn(`${i}`), [])));
    for (const [side, store] of stores.entries()) {
      expect((await ids(store)).map((id) => id % 2)).toEqual(times(20, () => side));
    }
    const pool = newPool({ connectionString: bouncer.url });
    const sql =
      "SELECT name, pg_sleep(0.01) FROM pg_settings WHERE source = 'session' AND name <> 'application_name'";
    for (const { rows } of await Promise.all(times(4, () => pool.query(sql))))
      expect(rows).toEqual([]);
  });
});

describe("schemas", () => {
  it("refuses to show a tenant the store further down its search path", async () => {
    await (await open()).create(newRun("public"), []);
    const url = withSetting("search_path=tenant,public");
    const refusal = (words: string) => ({
      code: "INVALID_OPTION",
      message: expect.stringMatching(`"tenant", which ${words}.*option "schema"`),
    });
    await expect(postgresStore(url)).rejects.toMatchObject(refusal("is missing"));
    await execute("CREATE SCHEMA tenant");
    await expect(postgresStore(url)).rejects.toMatchObject(refusal("has no store"));
    await expect(postgresReader(url)).rejects.toMatchObject(refusal("has no store"));

    await (await open(url, { schema: "tenant" })).create(newRun("tenant"), []);
    expect(await ids(await open(url))).toEqual(["tenant"]);
    expect(await ids(await open(url, { schema: "public" }))).toEqual(["public"]);
  });

  it.each([
    ['"$user",TENANT,public', "tenant"],
    ['pg_catalog,"a,""B",public', 'a,"B'],
    ['"$user",public', "postgres"],
  ])("with the path %s, makes the store in %s", async (path, schema) => {
    const name = `"${schema.replaceAll('"', '""')}"`;
    await execute(`CREATE SCHEMA ${name}`);
    onTestFinished(async () => void (await execute(`DROP SCHEMA ${name} CASCADE`)));
    await (await open(withSetting(`search_path=${path}`))).create(newRun("r"), []);
    expect(await execute(`SELECT run_id FROM ${name}.rxfabric_runs`)).toEqual([{ run_id: "r" }]);
  });

  it("closes a new store to a role that only default privileges let in", async () => {
    await execute(`CREATE ROLE anon; GRANT USAGE ON SCHEMA public TO anon;
      ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO anon, PUBLIC;
      ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON SEQUENCES TO anon;
      CREATE TABLE other (id serial)`);
    await (await open()).create(newRun("r"), ["secret"]);
    const reachable = await execute(`
      SELECT relname FROM pg_class
      WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'S')
        AND has_table_privilege('anon', oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE')
      ORDER BY relname`);
    expect(reachable).toEqual([{ relname: "other" }, { relname: "other_id_seq" }]);
  });

  it("makes a store in a database that publishes all its tables", async () => {
    await execute("CREATE PUBLICATION everything FOR ALL TABLES");
    const store = await open();
    const memory = { name: "m", key: "k", entry: "e" };
    const tick = { scope: "s", name: "n", expect: null, next: { text: "t", dueAt: 0 } };
    const along = { files: [file("x")], memories: [memory], tick };
    await store.create(turn("r", { metadata: { a: "b" }, ...along }), ["a"]);
    expect(await store.deleteMemory(memory)).toBe(true);
    await store.post("r", message("x"));
    await store.append("r", commit(1, ["b"], { status: "done", threadEntry: "c" }));
    expect(await store.deleteThread("t")).toBe(true);
  });

  it("shows a role that may only read all that is stored", async () => {
    const memory = { name: "m", key: "k", entry: "e" };
    await (await open()).create(turn("r", { files: [file("x")], memories: [memory] }), []);
    await execute(`CREATE ROLE viewer; GRANT USAGE ON SCHEMA public TO viewer;
      GRANT SELECT ON ALL TABLES IN SCHEMA public TO viewer`);
    const { store } = await postgresReader(withSetting("role=viewer"));
    onTestFinished(() => store.close());
    expect(await store.readFile({ threadId: "t" }, "x")).toEqual(file("x").bytes);
    expect(await store.readMemory(memory)).toMatchObject({ entries: ["e"] });
    expect([(await store.listThreads({ limit: 9 })).length, await store.schedules("s")]).toEqual([
      1,
      [],
    ]);
    await expect(store.deleteMemory(memory)).rejects.toThrow("permission denied");
  });

  it.each([`It's "a", \\ $set_up$ 运行`, "x".repeat(63)])("makes the schema %s", async (schema) => {
    const store = await open(withSetting("standard_conforming_strings=off"), { schema });
    for (const runId of ["a\\'", "b"]) await store.create(turn(runId), []);
    expect((await store.get("a\\'"))!.runId).toBe("a\\'");
    await store.delete("a\\'");
    expect((await store.getThread("t"))!.heldBy).toBe("b");
    const sql = "SELECT FROM pg_tables WHERE tablename = 'rxfabric_runs' AND schemaname = $1";
    expect(await execute(sql, [schema])).toHaveLength(1);
  });

  it("refuses bad options", async () => {
    const schemas = ["", 7, "é".repeat(32), "a\0", "\ud800", "$user"];
    for (const options of [
      null,
      "tenant",
      0,
      { shema: "a" },
      ...schemas.map((schema) => ({ schema })),
    ]) {
      await expect(postgresStore(server().url, options)).rejects.toMatchObject({
        code: "INVALID_OPTION",
      });
    }
  });

  it("needs the documented grants, EXECUTE among them", async () => {
    await open(server().url, { schema: "tenant" });
    await execute(`CREATE ROLE app; REVOKE EXECUTE ON ALL ROUTINES IN SCHEMA tenant FROM PUBLIC;
      GRANT USAGE ON SCHEMA tenant TO app;
      GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA tenant TO app`);
    const store = await open(withSetting("role=app"), { schema: "tenant" });
    await expect(store.create(turn("r"), [])).rejects.toThrow("permission denied for procedure");
    await execute("GRANT EXECUTE ON ALL PROCEDURES IN SCHEMA tenant TO app");
    expect(await store.create(turn("r"), [])).toBe("ok");
    expect(await store.delete("r")).toBe(true);
  });
});

describe.each([
  ["its own pool", () => `${server().url}?query_timeout=3000`],
  ["a borrowed pool", () => newPool({ query_timeout: 3000 })],
  ["PgBouncer", () => `${bouncer.url}?query_timeout=3000`],
])("a timeout, with %s", (_, source) => {
  it.each([
    ["a write", (store, i) => store.create(turn(`${i}`), [])],
    ["a read", (store) => store.get("r")],
  ])("ends %s on the server too", async (_, call) => {
    const store = await open(source());
    const release = await hold("LOCK rxfabric_runs");
    const outcomes = await Promise.allSettled(times(2, (i) => call(store, i)));
    expect(outcomes).toMatchObject(times(2, () => ({ reason: { code: "STORE_FAILED" } })));
    await expect.poll(waitingBackends, { timeout: 8000 }).toEqual([]);
    await release();
    expect(await ids(store)).toEqual([]);
  });
});

describe("a timeout", () => {
  it("stores no write that is slow for another reason than a lock", async () => {
    const store = await open(newPool({ query_timeout: 3000 }));
    await execute("ALTER TABLE rxfabric_entries ADD CHECK (pg_sleep(3.2) IS NOT NULL)");
    await expect(store.create(newRun("r"), ["a"])).rejects.toMatchObject({ code: "STORE_FAILED" });
    await execute("BEGIN; LOCK rxfabric_runs; COMMIT");
    expect(await ids(store)).toEqual([]);
  });

  it.each([
    ["lock_timeout", (store) => store.create(newRun("r"), [])],
    ["statement_timeout", (store) => store.get("r")],
  ])("never raises a shorter %s of the user's", async (setting, call) => {
    const store = await open(`${withSetting(`${setting}=2s`)}&query_timeout=3600000`);
    await hold("LOCK rxfabric_runs");
    await expect(call(store)).rejects.toThrow(setting.replace("_", " "));
  });
});

it("never deadlocks, or leaves a row or a waiting run behind, when all kinds of write meet", async () => {
  const store = await open();
  const runIds = times(7, String);
  const shuffled = (first) => [...runIds.slice(Number(first)), ...[...runIds].reverse()];
  const writes = [
    (runId, threadId) => store.create(turn(runId, { threadId, metadata: { a: "b" } }), ["a"]),
    (runId) => store.post(runId, message("x")),
    (runId) => store.claim({ runIds: shuffled(runId), now: 0, recover: true, lease: expired("o") }),
    (runId) => store.append(runId, commit(HOLDING, ["b"], { status: "done", threadEntry: "c" })),
    (runId, threadId) => store.create(turn(runId, { threadId }), []),
    (runId) => store.renew(shuffled(runId), expired("o")),
    (runId) => store.append(runId, commit(["running"], ["step"])),
    (runId) => store.delete(runId),
    (_, threadId) => store.writeThread(threadId, { expect: 1, entry: "d", prune: true }),
  ];
  for (let round = 0; round < 12; round++) {
    async function write(i: number) {
      await setTimeout(i % 11);
      await writes[i % writes.length]!(runIds[(i + round) % 7], `${i % 5}`);
    }
    await Promise.all(times(200, (i) => (i === round * 8 ? store.deleteThread("0") : write(i))));
    const stranded =
      "SELECT FROM rxfabric_runs WHERE status = 'queued' GROUP BY thread_id HAVING bool_and(awaits_turn)";
    expect(await execute(stranded)).toEqual([]);
  }
  for (const threadId of "01234") await store.deleteThread(threadId);
  for (const table of [
    "runs",
    "entries",
    "inbox_entries",
    "metadata",
    "threads",
    "thread_entries",
  ]) {
    expect(await execute(`SELECT FROM rxfabric_${table}`)).toEqual([]);
  }
  // A group that met a deadlock would be sent again, so only the server knows of it.
  await store.close();
  expect(await execute("SELECT FROM pg_stat_database WHERE deadlocks > 0")).toEqual([]);
});

describe("cost", () => {
  it("adds nothing to the indexes of runs for a step", async () => {
    const pool = newPool({ max: 1 });
    const store = await open(pool);
    await store.create(
      turn("r", { status: "running", lease: lease("o"), metadata: { user: "7" } }),
      [],
    );
    await store.post("r", message("x"));
    for (let i = 0; i < 20; i++)
      await store.append(
        "r",
        commit(i, ["a"], { fence: 1, clearsRecoveries: true, inbox: { seen: 1, taken: 1 } }),
      );
    await pool.query("SELECT pg_stat_force_next_flush()");
    const sql =
      "SELECT n_tup_upd, n_tup_hot_upd FROM pg_stat_user_tables WHERE relid = 'rxfabric_runs'::regclass";
    expect((await pool.query(sql)).rows).toEqual([{ n_tup_upd: "21", n_tup_hot_upd: "21" }]);
  });

  it("reads a few pages of a store of 100,000 runs to find a few", async () => {
    const pool = newPool();
    const store = await open(pool);
    const metadata = { plan: "free", user: "7" };
    await store.create(turn("first", { metadata }), []);
    await execute(`
      INSERT INTO rxfabric_runs
        (run_id, token, status, length, graph, queue, wake_at, due, due_at, updated_at)
      SELECT status || i || coalesce(queue, ''), '', status, 0, graph, queue, at, due, at,
        timestamptz '2020-01-01 UTC' + i * interval '1 second'
      FROM generate_series(1, 20000) i, (VALUES
        ('paused', 'g', NULL, 'timer', 9e15), ('done', 'g', NULL, NULL, NULL),
        ('queued', 'h', NULL, 'ready', 1), ('queued', 'g', 'q', 'ready', 1),
        ('paused', 'g', 'q', 'timer', 9e15)
      ) kind (status, graph, queue, due, at) ORDER BY i`);
    await store.create(newRun("lost", { graph: "g", lease: expired("o") }), []);
    const second = (count: number) => Date.UTC(2020, 0, 1, 0, 0, count);
    const due = (query) =>
      store.due({ now: Date.now() + 0.5, recover: false, limit: 10, ...query });
    await execute(
      "INSERT INTO rxfabric_metadata SELECT run_key, 0, 'plan', 'free', $1 FROM rxfabric_runs WHERE token = ''",
      [digestOf(["plan", "free"])],
    );
    await execute("ANALYZE");

    const queries = vi.spyOn(pool, "query");
    for (const [found, call] of [
      [1, () => due({ graph: "g" })],
      [2, () => due({ graph: "g", recover: true })],
      [10, () => due({ graph: "g", now: 9e15 })],
      [10, () => due({ queue: "q", recover: true })],
      [0, () => due({ queue: "another", recover: true })],
      [1, () => store.leased("o")],
      [10, () => store.list({ since: second(19_800), limit: 10 })],
      [10, () => store.list({ since: second(19_800), order: "newest", limit: 10 })],
      [10, () => store.list({ before: second(100), limit: 10 })],
      [5, () => store.list({ since: second(9_000), before: second(9_001), order: "newest" })],
      [1, () => store.list({ metadata: { user: "7" }, order: "newest", limit: 10 })],
      [1, () => store.list({ metadata, order: "newest", limit: 10 })],
      [10, () => store.list({ metadata: { plan: "free" }, order: "newest", limit: 10 })],
    ]) {
      queries.mockClear();
      expect(await call()).toHaveLength(found);
      expect(queries).toHaveBeenCalledOnce();
      const explained = queries.mock.lastCall![0].replace(
        /SELECT run_id/,
        "EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) $&",
      );
      const [{ Plan: plan }] = (await execute(explained))[0]["QUERY PLAN"];
      expect(plan["Shared Hit Blocks"] + plan["Shared Read Blocks"], String(call)).toBeLessThan(
        100,
      );
    }
  });
});
