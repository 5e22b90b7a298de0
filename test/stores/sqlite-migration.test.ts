import { fork } from "node:child_process";
import { once } from "node:events";
import { sqliteStore } from "rxfabric/sqlite";
import { beforeEach, describe, expect, it } from "vitest";
import { expectFairContest } from "./contest.js";
import { expectMigrated, fixture, migratedContract } from "./schema-1.js";
import { tempFile } from "./sqlite-kit.js";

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
    ["COMMIT", 1],
    ["any write", 2],
  ])("opens after a kill before %s", async (words, version) => {
    const script = new URL("./doomed-migrator.ts", import.meta.url);
    const child = fork(script, [file.path, words], { execArgv: ["--import", "tsx"] });
    expect(await once(child, "exit")).toEqual([null, "SIGKILL"]);
    expect(versionOf(file)).toBe(version);
    await expectMigrated(await file.open());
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
