import { postgresStore } from "rxfabric/postgres";
import { beforeAll, beforeEach, describe, expect, it } from "vitest";
import { expectFairContest, startContender } from "../../../stores/contest";
import { idsOf, times, turn } from "../../../stores/contract";
import { expectMigrated, fixture, migratedContract } from "../../../stores/schema-1";
import { usePostgres } from "./kit";

const { server, execute, open, newPool, hold, withSetting, waitingBackends } = usePostgres();
beforeAll(
  async () => void (await execute("CREATE ROLE app; CREATE ROLE keeper; CREATE ROLE guest")),
);
beforeEach(async () => void (await execute(String(fixture("sql")))));

const version = async () => (await execute("SELECT version FROM rxfabric_schema"))[0].version;
const waiting = (count: number) =>
  expect.poll(waitingBackends, { timeout: 30_000 }).toHaveLength(count);

/** Stops a migration half-way, when it has changed the table of runs. */
const blockMigration = () => hold("LOCK rxfabric_threads IN ACCESS SHARE MODE");

describe("a store of schema 1", () => {
  migratedContract(() => open());

  it("is migrated once when many stores open it together", async () => {
    const serializable = withSetting("default_transaction_isolation=serializable");
    const stores = await Promise.all(times(12, (i) => open(i % 2 ? server().url : serializable)));
    await expectMigrated(stores[0]!);
  });

  it("is migrated once when several processes open it together", () =>
    expectFairContest(server().url, postgresStore));

  it("is migrated in a database that publishes all its tables", async () => {
    await execute("CREATE PUBLICATION everything FOR ALL TABLES");
    await expectMigrated(await open());
  });

  it("has its queued and running runs found by their queue", async () => {
    await execute(`UPDATE rxfabric_runs SET queue = 'q';
      UPDATE rxfabric_runs SET status = 'running' WHERE run_id = 'failed'`);
    const store = await open();
    const due = (recover) => store.due({ queue: "q", now: Date.now(), recover, limit: 10 });
    expect(idsOf(await due(false))).toEqual(["queued"]);
    expect(idsOf(await due(true))).toEqual(["failed", "queued"]);
  });

  it.each([
    ["its process", (child) => child.kill("SIGKILL")],
    [
      "its backend",
      async () => execute("SELECT pg_terminate_backend($1)", [(await waitingBackends())[0].pid]),
    ],
    ["the server", () => server().restart({ killed: true })],
  ])("opens after a kill of %s during the migration", async (_, kill) => {
    const release = await blockMigration();
    const { child, go } = await startContender(server().url, "doomed", 1, { silent: true });
    const died = expect(go()).rejects.toThrow("It died");
    await waiting(1);
    await kill(child);
    await died;
    expect(await version()).toBe(1);
    await release();
    await expectMigrated(await open());
  });
});

describe("a process that has had it open since before", () => {
  const CREATE = "CALL rxfabric_create('new', 'a', NULL, NULL, 'running', '{}', NULL)";
  const APPEND =
    "CALL rxfabric_append('paused', NULL, NULL, '{paused}', 'cancelled', '{}', NULL, NULL)";
  const DELETE = "CALL rxfabric_delete('paused', NULL)";

  it("can write no more", async () => {
    const old = newPool({ max: 1 });
    await old.query("CALL rxfabric_delete('unknown', NULL)");
    const store = await open();
    for (const write of [CREATE, APPEND, DELETE]) {
      await expect(old.query(write)).rejects.toThrow("does not exist");
    }
    await expectMigrated(store);
  });

  it("leaves no run that nobody would find, with a write that had begun", async () => {
    const release = await hold("SELECT pg_advisory_xact_lock(hashtextextended('t', 0))");
    const old = newPool().query("CALL rxfabric_create('new', 'a', 't', 'q', 'queued', '{}', NULL)");
    const refused = expect(old).rejects.toThrow("rxfabric_due_fits_status");
    await waiting(1);
    const store = await open();
    await release();
    await refused;
    await expectMigrated(store);
  });

  it.each([APPEND, DELETE])(
    "strands no waiting turn with a write that had begun: %s",
    async (write) => {
      const old = newPool({ max: 1 });
      const lock = "SELECT pg_advisory_xact_lock(hashtextextended('held', 0))";
      const [resumeMigration, resumeWrite] = [await blockMigration(), await hold(lock)];
      const opened = open();
      await waiting(1);
      const written = old.query(write).catch(() => {});
      await waiting(2);
      await resumeMigration();
      const store = await opened;
      // The write waits for the thread's lock, which a turn that is stored meanwhile cannot take.
      await store.create(turn("next", { threadId: "elsewhere" }), []);
      await execute(
        "UPDATE rxfabric_runs SET thread_id = 'held', awaits_turn = true, due = NULL WHERE run_id = 'next'",
      );
      await resumeWrite();
      await written;
      const stillHolds = (await store.get("paused"))?.status === "paused";
      expect((await store.getThread("held"))!.heldBy).toBe(stillHolds ? "paused" : "next");
    },
  );
});

describe("grants", () => {
  beforeEach(async () => {
    const objects = await execute(`
      SELECT 'TABLE ' || tablename AS name FROM pg_tables WHERE schemaname = 'public' UNION ALL
      SELECT 'PROCEDURE ' || proname FROM pg_proc WHERE pronamespace = 'public'::regnamespace`);
    await execute(`${objects.map(({ name }) => `ALTER ${name} OWNER TO keeper;`).join("")}
      GRANT USAGE ON SCHEMA public TO app, keeper, guest;
      GRANT CREATE ON SCHEMA public TO keeper;
      ALTER DEFAULT PRIVILEGES FOR ROLE keeper IN SCHEMA public GRANT ALL ON TABLES TO guest;
      REVOKE EXECUTE ON ALL PROCEDURES IN SCHEMA public FROM PUBLIC;
      GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO app;
      GRANT EXECUTE ON ALL PROCEDURES IN SCHEMA public TO app`);
  });

  it("tells a role that may not migrate what to do", async () => {
    await expect(postgresStore(withSetting("role=app"))).rejects.toMatchObject({
      code: "STORE_FAILED",
      message: expect.stringContaining("Open it once as the owner of its tables"),
    });
    expect(await version()).toBe(1);
  });

  it("carries them over when the owner migrates, and adds none", async () => {
    await open(withSetting("role=keeper"));
    const store = await open(withSetting("role=app"));
    await expectMigrated(store);
    await store.create(turn("next", { threadId: "held", metadata: { user: "7" } }), []);
    await store.delete("paused");
    expect((await store.getThread("held"))!.heldBy).toBe("next");
    expect(await store.deleteThread("held")).toBe(true);
    const [guest] = await execute(`SELECT
      (
        SELECT bool_or(has_table_privilege('guest', oid, 'SELECT')) FROM pg_class
        WHERE relname LIKE 'rxfabric%' AND relkind = 'r'
      ) AS reads,
      has_function_privilege('guest', 'rxfabric_post_v3'::regproc, 'EXECUTE') AS posts`);
    expect(guest).toEqual({ reads: false, posts: false });
  });
});
