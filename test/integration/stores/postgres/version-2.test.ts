import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { postgresStore } from "rxfabric/postgres";
import { beforeAll, beforeEach, describe, expect, it } from "vitest";
import { digestOf } from "../../../../src/stores/sql";
import { version2Contract } from "../../../durable/format/version-2";
import { idsOf, lease, newRun, turn } from "../../../stores/contract";
import { usePostgres } from "./kit";

const { execute, open, withSetting } = usePostgres();
const dump = gunzipSync(
  readFileSync(new URL("../../../stores/fixtures/schema-2.sql.gz", import.meta.url)),
);

beforeAll(async () => void (await execute("CREATE ROLE app; CREATE ROLE guest")));
beforeEach(async () => void (await execute(String(dump))));

describe("a Postgres store of version 2", () => {
  version2Contract(() => open());
});

describe("the migration from version 2", () => {
  /** Makes a run as release 0.1 did, on the queue "q". */
  const create = (runId: string, status: string) =>
    execute(`CALL rxfabric_create(
      'public', NULL, '${runId}', 't', NULL, 'q', '${status}', '{}', 'g', '{}', '{}', '{}', 0, NULL
    )`);
  const append = (runId: string, status: string, wakeAt: number | "NULL" = "NULL") =>
    execute(`CALL rxfabric_append(
      'public', NULL, '${runId}', 't', 0, NULL, '${status}', '{}', NULL, ${wakeAt}, NULL, NULL, NULL
    )`);
  const post = (runId: string, id: string) =>
    execute(`CALL rxfabric_post('public', NULL, '${runId}', 't', '${id}', 'text', 10, NULL)`);

  it("makes due what was queued, running or woken, and lets it be claimed", async () => {
    await create("queued", "queued");
    for (const runId of ["running", "early", "late", "notified"]) await create(runId, "running");
    await append("early", "paused", 1_000);
    await append("late", "paused", 9e15);
    await append("notified", "paused");
    await post("notified", "a notice");

    const store = await open();
    const rule = { now: Date.now(), recover: true };
    const due = idsOf(await store.due({ queue: "q", limit: 10, ...rule }));
    expect(due).toEqual(["running", "early", "queued", "notified"]);
    expect(
      await store.claim({ runIds: ["running", "late"], lease: lease("o"), ...rule }),
    ).toMatchObject([{ runId: "running", owner: "o", fence: 1, recoveries: 1 }]);
  });

  it("keeps a cancel that has not yet taken effect", async () => {
    for (const runId of ["asked", "ended", "other"]) await create(runId, "running");
    for (const runId of ["asked", "ended"]) await post(runId, "cancel");
    await post("other", "a notice");
    await append("ended", "cancelled");
    const records = await (await open()).list({ queue: "q" });
    expect(records.map(({ cancelling }) => cancelling)).toEqual([true, undefined, undefined]);
  });

  it("gives a thread with no log a place in the list, and the labels of its oldest run", async () => {
    for (const runId of ["older", "newer"]) {
      await execute(`CALL rxfabric_create(
        'public', NULL, '${runId}', 't', 'bare', NULL, 'queued', '{}', 'g',
        '{user}', '{${runId}}', '{${digestOf(["user", runId])}}', 9, NULL
      )`);
    }
    const store = await open();
    const metadata = { user: "older" };
    const { createdAt } = (await store.get("newer"))!;
    expect(await store.listThreads({ metadata, limit: 9 })).toEqual([
      { id: "bare", metadata, status: "queued", updatedAt: createdAt },
    ]);
    await store.create(turn("later", { threadId: "bare", metadata: { more: "x" } }), []);
    expect((await store.listThreads({ metadata, limit: 9 }))[0]!.metadata).toEqual(metadata);
  });

  it("makes no run due that gets its thread and awaits its lock", async () => {
    const store = await open();
    const lock = { key: "k", count: 1 };
    await store.create(turn("with lock", { threadId: null, lock }), []);
    await store.create(turn("with thread"), []);
    await store.create(turn("next", { lock }), []);
    await store.delete("with thread");
    expect(idsOf(await store.due({ graph: "g", now: 0, recover: false, limit: 9 }))).toEqual([
      "with lock",
    ]);
  });

  it("leaves an earlier release no procedure to write with", async () => {
    const procedures = async () =>
      (await execute("SELECT proname FROM pg_proc WHERE prokind = 'p'")).map((row) => row.proname);
    const former = await procedures();
    expect(former).toHaveLength(7);
    await open();
    expect((await procedures()).filter((name) => former.includes(name))).toEqual([]);
  });

  it("works in a database that publishes all its tables", async () => {
    await execute("CREATE PUBLICATION everything FOR ALL TABLES");
    expect(await (await open()).create(newRun("new"), [])).toBe("ok");
  });

  it("carries the grants over, and adds none", async () => {
    await execute(`GRANT USAGE ON SCHEMA public TO app, guest;
      GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO app, guest;
      REVOKE EXECUTE ON ALL PROCEDURES IN SCHEMA public FROM PUBLIC;
      GRANT EXECUTE ON ALL PROCEDURES IN SCHEMA public TO app`);
    await expect(postgresStore(withSetting("role=app"))).rejects.toThrow("has schema version 2");
    await open();
    const write = async (role) =>
      (await open(withSetting(`role=${role}`))).create(newRun(role), []);
    expect(await write("app")).toBe("ok");
    const closed = `SELECT tablename FROM pg_tables WHERE schemaname = 'public'
      AND NOT has_table_privilege('app', schemaname || '.' || tablename, 'UPDATE')`;
    expect(await execute(closed)).toEqual([]);
    await expect(write("guest")).rejects.toThrow("permission denied for procedure");
  });
});
