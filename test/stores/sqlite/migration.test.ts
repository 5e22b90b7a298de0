import { fork } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { sqliteStore } from "rxfabric/sqlite";
import { beforeEach, describe, expect, it } from "vitest";
import { digestOf } from "../../../src/stores/sql.js";
import { expectFairContest } from "../contest.js";
import { idsOf, LAST_DATE, lease, turn } from "../contract.js";
import { expectMigrated, fixture, migratedContract } from "../schema-1.js";
import { tempFile } from "./kit.js";

const versionOf = (file) => file.outsider().prepare("PRAGMA user_version").all()[0].user_version;

describe("a file of schema 1", () => {
  let file: ReturnType<typeof tempFile>;
  beforeEach(() => void (file = tempFile(fixture("db"))));

  migratedContract(() => file.open());

  it("is migrated once when several processes open it together", async () => {
    await expectFairContest(file.path, sqliteStore);
    const store = await file.open();
    await store.delete("r");
    await expectMigrated(store);
  });

  it.each([
    ["ADD wake_at", 1],
    ["CREATE TABLE store.metadata", 1],
    ["ADD fence", 1],
    ["COMMIT", 1],
    ["any write", 3],
  ])("opens after a kill before %s", async (words, version) => {
    const script = new URL("./doomed-migrator.ts", import.meta.url);
    const child = fork(script, [file.path, words], { execArgv: ["--import", "tsx"] });
    expect(await once(child, "exit")).toEqual([null, "SIGKILL"]);
    expect(versionOf(file)).toBe(version);
    await expectMigrated(await file.open());
  });

  it("has a run that was running due for recovery", async () => {
    file.outsider().exec("UPDATE runs SET status = 'running' WHERE run_id = 'failed'");
    const bid = { runIds: ["failed", "paused"], lease: lease("me"), now: 0, recover: true };
    expect(await (await file.open()).claim(bid)).toMatchObject([{ runId: "failed", fence: 1 }]);
  });

  it("shuts out a process that has had it open since before", async () => {
    const old = file.outsider();
    // In a release of schema 1, a step begins with the first of these, and any other write with the second.
    const step = old.prepare(`UPDATE runs SET length = ?, updated_at = ?
      WHERE run_id = ? AND token = coalesce(?, token) AND length = ? AND status = ?`);
    const findRun = old.prepare(
      "SELECT run_key AS runKey, token, thread_key AS threadKey, status, length FROM runs WHERE run_id = ?",
    );
    const [{ length }] = findRun.all("paused");
    const store = await file.open();
    expect(() => step.run([length + 1, 0, "paused", null, length, "paused"])).toThrow("token");
    expect(() => findRun.all("paused")).toThrow("token");
    expect((await store.get("paused"))!.length).toBe(length);
  });
});

describe("a file of schema 2", () => {
  let file: ReturnType<typeof tempFile>;
  beforeEach(() => {
    const packed = readFileSync(new URL("../fixtures/schema-2.db.gz", import.meta.url));
    file = tempFile(gunzipSync(packed));
  });

  it.each([
    [{ graph: "g" }, ""],
    [{ queue: "q" }, " on q"],
  ])("has the same runs due for %j, and those that were running", async (scope, suffix) => {
    const store = await file.open();
    const due = async (now: number, recover: boolean) =>
      idsOf(await store.due({ ...scope, now, recover, limit: 99 }));
    const named = (...names: string[]) => names.map((name) => name + suffix);
    const ready = named("queued", "notified", "cancelling");
    expect(await due(0, false)).toEqual(ready);
    expect(await due(LAST_DATE, true)).toEqual([...named("running", "sleeping"), ...ready]);
  });

  it("gives a thread the labels of its oldest run, and of no later one", async () => {
    const label = file
      .outsider()
      .prepare(
        "INSERT INTO metadata SELECT run_key << 32, 'user', ?1, ?2 FROM runs WHERE run_id = ?1",
      );
    for (const runId of ["queued", "waiting"]) label.run([runId, digestOf(["user", runId])]);
    const store = await file.open();
    const metadata = { user: "queued" };
    const { createdAt } = (await store.get("waiting"))!;
    expect(await store.listThreads({ metadata, limit: 9 })).toEqual([
      { id: "thread", metadata, status: "queued", updatedAt: createdAt },
    ]);
    await store.create(turn("later", { threadId: "thread", metadata: { more: "x" } }), []);
    expect((await store.listThreads({ metadata, limit: 9 }))[0]!.metadata).toEqual(metadata);
  });

  it("is cancelling the unfinished runs that were asked to stop", async () => {
    const runs = await (await file.open()).list({});
    expect(idsOf(runs.filter((run) => run.cancelling))).toEqual(["cancelling", "cancelling on q"]);
  });

  it("shuts out a process that has had it open since before", async () => {
    const old = file.outsider();
    // In a release of schema 2, a write to a run names the first column, and one to a thread the second.
    const statements = ["SELECT run_token FROM runs", "SELECT log_length FROM threads"];
    const prepared = statements.map((sql) => old.prepare(sql));
    await file.open();
    for (const statement of prepared) expect(() => statement.run()).toThrow("no such column");
  });
});
