import { once } from "node:events";
import { createServer } from "node:net";
import { inspect } from "node:util";
import pg from "pg";
import { postgresStore } from "rxfabric/postgres";
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { expectFairContest, startContender } from "../../../stores/contest";
import { commit, damageContract, newRun, storeContract, times } from "../../../stores/contract";
import { startPostgres, type PostgresServer } from "../../servers";

let server: PostgresServer;
beforeAll(async () => void (server = await startPostgres()));
afterAll(() => server?.stop());
beforeEach(async () => void (await execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")));

async function execute(sql: string) {
  const client = new pg.Client(server.url);
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows;
}

async function open(source: string | pg.Pool = server.url) {
  const store = await postgresStore(source);
  onTestFinished(() => store.close());
  return store;
}

function newPool() {
  const pool = new pg.Pool({ connectionString: server.url });
  onTestFinished(() => pool.end());
  return pool;
}

const withSetting = (setting: string) =>
  `${server.url}?options=${encodeURIComponent(`-c ${setting}`)}`;
const serializable = () => withSetting("default_transaction_isolation=serializable");
const connections = () =>
  execute("SELECT state FROM pg_stat_activity WHERE application_name = 'rxfabric'");

/** Opens every connection of the store's pool first, so that racing calls truly overlap. */
async function warmStore(url: string) {
  const store = await postgresStore(url);
  await Promise.all(times(10, () => store.get("r")));
  return store;
}

describe("the contract", () => storeContract(() => warmStore(server.url)));
describe("the contract, where transactions are serializable", () =>
  storeContract(() => warmStore(serializable())));

describe("lost rows", () =>
  damageContract(open, (table, entry) =>
    execute(`DELETE FROM rxfabric_${table} WHERE entry = '${entry}'`),
  ));

describe("setting up", () => {
  it("is done once when many stores open together", async () => {
    await Promise.all(times(12, (i) => open(i % 2 ? server.url : serializable())));
    expect(await execute("SELECT version FROM rxfabric_schema")).toEqual([{ version: 3 }]);
  });

  it("gives each position to one of several processes", () =>
    expectFairContest(server.url, postgresStore));

  it("keeps the stores of two schemas apart", async () => {
    await (await open()).create(newRun("r"), []);
    await execute("CREATE SCHEMA tenant");
    expect(await (await open(withSetting("search_path=tenant"))).list({})).toEqual([]);
  });

  it("needs no right to create once the tables are there", async () => {
    await open();
    await execute(`CREATE ROLE app; GRANT USAGE ON SCHEMA public TO app;
      GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO app`);
    expect(await (await open(withSetting("role=app"))).create(newRun("r"), ["a"])).toBe("ok");
  });

  it("refuses a newer schema, and keeps no connection", async () => {
    await (await open()).close();
    await execute("UPDATE rxfabric_schema SET version = 4");
    await expect(postgresStore(server.url)).rejects.toMatchObject({ code: "NEWER_FORMAT" });
    await expect.poll(connections, { timeout: 8000 }).toEqual([]);
  });

  it.each(["rxfabric_runs", "rxfabric_schema"])("refuses another program's %s", async (table) => {
    await execute(`CREATE TABLE ${table} (note text)`);
    await expect(postgresStore(server.url)).rejects.toMatchObject({ code: "INVALID_STORE" });
    const tables = await execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'");
    expect(tables).toEqual([{ tablename: table }]);
  });
});

describe("connecting", () => {
  it.each([
    ["a wrong password", "STORE_FAILED", (at) => `postgres://postgres:hunter2@${at}/postgres`],
    [
      "a URL that cannot be parsed",
      "STORE_FAILED",
      (at) => `postgres://postgres:hunter2@${at}x/db`,
    ],
    ["a password with a slash", "INVALID_OPTION", (at) => `postgres://${at}/hunter2@${at}/db`],
    ["keywords for a URL", "INVALID_OPTION", () => "user=postgres password=hunter2"],
    ["settings for a pool", "INVALID_OPTION", () => ({ password: "hunter2" })],
    ["an unset variable", "INVALID_OPTION", () => undefined],
  ])("reports %s as %s, without the password", async (_, code, source) => {
    const error = await postgresStore(source(`${server.host}:${server.port}`)).catch((e) => e);
    expect(error.code).toBe(code);
    expect(inspect(error, { depth: null, showHidden: true })).not.toContain("hunter2");
  });

  it("gives up on a server that never answers", async () => {
    const mute = createServer((socket) => socket.resume()).listen(0, server.host);
    onTestFinished(() => void mute.close());
    await once(mute, "listening");
    await expect(
      postgresStore(`postgres://app@${server.host}:${mute.address().port}/db`),
    ).rejects.toMatchObject({
      code: "STORE_FAILED",
      message: expect.stringContaining("timeout"),
    });
  });

  it("leaves a borrowed pool as it found it", async () => {
    const pool = newPool();
    await (await open(pool)).close();
    expect(pool.listenerCount("error")).toBe(0);
    expect((await pool.query("SELECT 1 AS one")).rows).toEqual([{ one: 1 }]);
  });

  it.each([
    ["a shutdown", false],
    ["a crash", true],
  ])("fails clearly during %s, and works again after it", async (_, killed) => {
    const stores = [await open(), await open(newPool())];
    for (const [i, store] of stores.entries()) await store.create(newRun(`${i}`), ["a"]);
    await server.restart({
      killed,
      async whileDown() {
        for (const store of stores) {
          await expect(store.append("0", commit(1, ["lost"]))).rejects.toMatchObject({
            code: "STORE_FAILED",
            cause: expect.any(Error),
          });
        }
      },
    });
    for (const [i, store] of stores.entries()) {
      expect(await store.append(`${i}`, commit(1, ["b"]))).toBe("ok");
      expect(await store.read(`${i}`, 0)).toEqual(["a", "b"]);
    }
  });
});

describe("writing", () => {
  it("takes one query for an append", async () => {
    const pool = newPool();
    const store = await open(pool);
    await store.create(newRun("r", { threadId: "t" }), []);
    const checkOut = vi.spyOn(pool, "connect");
    await store.append("r", commit(0, ["a", "b"], { status: "done", threadEntry: "c" }));
    expect(checkOut).toHaveBeenCalledOnce();
  });

  it("undoes a commit that fails half-way", async () => {
    const store = await open();
    await store.create(newRun("r", { threadId: "t" }), []);
    await execute("ALTER TABLE rxfabric_thread_entries ADD CHECK (entry <> 'bad')");
    const failed = store.append("r", commit(0, ["a"], { status: "done", threadEntry: "bad" }));
    await expect(failed).rejects.toMatchObject({ code: "STORE_FAILED", cause: { code: "23514" } });
    expect(await store.get("r")).toMatchObject({ length: 0, status: "running" });
  });

  it("never deadlocks when creates, appends and deletes meet", async () => {
    const store = await open();
    const write = (i: number) => {
      const runId = `${i % 4}`;
      if (i % 3 === 0) return store.create(newRun(runId, { threadId: `${(i % 5) % 2}` }), ["a"]);
      if (i % 3 === 1) return store.append(runId, commit(["running"], ["b"], { threadEntry: "c" }));
      return store.delete(runId);
    };
    await Promise.all(times(1500, write));
    for (const { runId } of await store.list({})) await store.delete(runId);
    const leftovers =
      "SELECT entry FROM rxfabric_entries UNION SELECT entry FROM rxfabric_thread_entries";
    expect(await execute(leftovers)).toEqual([]);
  });

  it("is never held up by a frozen process", async () => {
    const store = await open(withSetting("lock_timeout=20s"));
    const { child, go } = await startContender(server.url, "frozen", Infinity);
    const died = expect(go()).rejects.toThrow("It died");
    const length = async () => (await store.get("r"))?.length ?? 0;
    for (let round = 0; round < 30; round++) {
      await expect
        .poll(length, { interval: 1, timeout: 30_000 })
        .toBeGreaterThan((await length()) + 1);
      child.kill("SIGSTOP");
      expect(await store.append("r", commit(["running"], ["free"]))).toBe("ok");
      child.kill("SIGCONT");
    }
    child.kill("SIGKILL");
    await died;
  });
});
