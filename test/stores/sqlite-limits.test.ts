import * as fs from "node:fs";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import fc from "fast-check";
import Database from "libsql";
import { sqliteStore } from "rxfabric/sqlite";
import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { digestOf } from "../../src/stores/sql.js";
import { Connection } from "../../src/stores/sqlite-connection.js";
import { commit, message, newRun, times, turn } from "./contract.js";
import { tempFile } from "./sqlite-kit.js";

let file: ReturnType<typeof tempFile>;
let store: Awaited<ReturnType<typeof file.open>>;
beforeEach(async () => {
  file = tempFile();
  store = await file.open();
});

function spyOn(method: "all" | "transaction") {
  const spy = vi.spyOn(Connection.prototype, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

describe("a lock that is held elsewhere", () => {
  it("is asked for by one write in a turn of the event loop, and then all land in order", async () => {
    const other = file.outsider();
    other.exec("BEGIN IMMEDIATE");
    const attempts = spyOn("transaction");
    const writes = times(200, (i) => store.create(newRun(`${i}`), []));
    expect(attempts).toHaveBeenCalledOnce();
    for (let before = 1; before < 10; before = attempts.mock.calls.length) {
      await nextTurn();
      expect(attempts.mock.calls.length - before).toBeLessThanOrEqual(2);
    }
    other.exec("COMMIT");
    await Promise.all([...writes, store.create(newRun("200"), [])]);
    expect((await store.list({})).map((run) => run.runId)).toEqual(times(201, String));
  });

  it("lets the writes behind one that fails go on", async () => {
    const other = file.outsider();
    other.exec("BEGIN IMMEDIATE");
    const writes = [store.create(newRun("a"), [null]), store.create(newRun("b"), [])];
    other.exec("COMMIT");
    expect(await Promise.allSettled(writes)).toMatchObject([
      { reason: { code: "STORE_FAILED" } },
      { value: "ok" },
    ]);
  });
});

describe("a byte that is not UTF-8", () => {
  beforeEach(async () => {
    await store.create(turn("r", { metadata: { user: "7" } }), ["a"]);
    await store.append("r", commit(1, [], { threadEntry: "b" }));
    await store.post("r", message("c", { id: "1" }));
    await store.create(turn("next"), []);
  });

  const spoil = (table: string, column: string) =>
    file.outsider().exec(`UPDATE ${table} SET ${column} = CAST(x'61ff' AS TEXT)
      WHERE rowid = (SELECT min(rowid) FROM ${table})`);
  const damaged = { code: "DAMAGED_JOURNAL", message: expect.stringMatching(/UTF-8.*"[rt]"/) };

  it.each([
    ["entries", "entry", () => store.read("r", 0)],
    ["inbox_entries", "entry", () => store.readInbox("r", 0)],
    ["thread_entries", "entry", () => store.readThread("t", 0)],
    ["thread_entries", "entry", () => store.readThreadAt("t", [0])],
    ["threads", "thread_id", () => store.get("r")],
    ["metadata", "key", () => store.get("r")],
    ["metadata", "value", () => store.get("r")],
    ...["run_token", "queue", "status", "graph"].map((name) => [
      "runs",
      name,
      () => store.get("r"),
    ]),
  ])(
    "in %s.%s is reported, hides no other run, and can be deleted",
    async (table, column, read) => {
      spoil(table, column);
      await expect(read()).rejects.toMatchObject(damaged);
      expect(await store.list({})).toHaveLength(2);
      expect(await store.delete("r")).toBe(true);
      const due = await store.due({ graph: "g", now: 0, includeRunning: true, limit: 9 });
      expect(due).toMatchObject([{ runId: "next" }]);
    },
  );

  it("in a run's id shows in a list, and goes with the thread", async () => {
    spoil("runs", "run_id");
    expect(await store.list({})).toMatchObject([{ runId: "a\ufffd" }, { runId: "next" }]);
    await expect(store.getThread("t")).rejects.toMatchObject(damaged);
    expect(await store.deleteThread("t")).toBe(true);
    expect(await store.list({})).toEqual([]);
  });
});

describe("removed text", () => {
  const filesWith = (text: string) =>
    fs
      .readdirSync(file.folder)
      .filter((name) => !name.endsWith("-shm") && bytesOf(name).includes(text));
  const bytesOf = (name: string) => fs.readFileSync(join(file.folder, name));

  it.each([
    ["a prune", () => store.writeThread("secret", { expect: 150, entry: "x", prune: true })],
    ["deleteThread", () => store.deleteThread("secret")],
  ])("is in neither the file nor the WAL after %s", async (_, remove) => {
    for (let i = 0; i < 300; i++) {
      const [threadId, word] = i % 2 ? ["other", "PUBLIC"] : ["secret", "SECRET"];
      const text = word.repeat(1 + ((i * 7919) % (i % 10 ? 100 : 2000)));
      await store.create(turn(`${i}`, { threadId, metadata: { note: text.slice(0, 600) } }), [
        text,
      ]);
      await store.post(`${i}`, message(text));
      await store.append(`${i}`, commit(1, [text], { status: "done", threadEntry: text }));
    }
    expect(filesWith("SECRET")).not.toEqual([]);
    await remove();
    expect([filesWith("SECRET"), filesWith("PUBLIC")]).toEqual([[], ["runs.db"]]);
  });

  it("leaves the WAL once a reader elsewhere is done", async () => {
    await store.writeThread("t", { expect: 0, entry: "SECRET" });
    const reader = file.outsider();
    reader.exec("BEGIN; SELECT count(*) FROM runs");
    const deleted = store.deleteThread("t");
    await nextTurn();
    expect(fs.statSync(`${file.path}-wal`).size).toBeGreaterThan(0);
    reader.exec("COMMIT");
    expect(await deleted).toBe(true);
    expect(filesWith("SECRET")).toEqual([]);
  });

  it("keeps no fragment of removed text after VACUUM, though rows have moved between pages", async () => {
    for (let thread = 0; thread < 20; thread++)
      await store.create(turn(`${thread}`, { threadId: `${thread}` }), []);
    for (const [thread, size] of fc.sample(fc.tuple(fc.nat(19), fc.nat(150)), {
      seed: 1,
      numRuns: 3000,
    })) {
      const text = (thread % 4 ? "PUBLIC" : "SECRET").repeat(size);
      await store.append(`${thread}`, commit(["queued", "running"], [text], { threadEntry: text }));
    }
    for (let thread = 0; thread < 20; thread += 4) await store.deleteThread(`${thread}`);
    file.outsider().exec("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)");
    expect([filesWith("SECRET"), filesWith("PUBLIC")]).toEqual([[], ["runs.db"]]);
  });
});

it("loses no later commit to a backup through libsql", async () => {
  await store.create(newRun("r"), ["a"]);
  const source = new Database(file.path);
  source.prepare("VACUUM INTO ?").run(join(file.folder, "backup.db"));
  source.close();
  await store.append("r", commit(1, ["b"]));
  expect(fs.statSync(`${file.path}-wal`).size).toBeGreaterThan(0);
  const backup = await sqliteStore(join(file.folder, "backup.db"));
  expect(await backup.read("r", 0)).toEqual(["a"]);
  await backup.close();
  expect(await (await file.open()).read("r", 0)).toEqual(["a", "b"]);
});

it("writes two pages for a step of a run that has every option", async () => {
  await store.create(turn("r", { status: "running", metadata: { note: "x".repeat(1000) } }), []);
  await store.post("r", message("x"));
  const walSize = () => fs.statSync(`${file.path}-wal`).size;
  const before = walSize();
  await store.append("r", commit(0, ["a"], { inbox: { seen: 1, taken: 1 } }));
  expect(Math.round((walSize() - before) / 4096)).toBe(2);
});

describe("query plans", () => {
  /** The plan of each query that the call makes. With no statistics, it is the same at any size. */
  async function plansOf(call: () => Promise<unknown>) {
    const queries = spyOn("all");
    await call();
    const database = file.outsider();
    return queries.mock.calls.map(([sql, ...values]) =>
      database
        .prepare(`EXPLAIN QUERY PLAN ${sql}`)
        .all(values)
        .map((row) => row.detail)
        .join("\n"),
    );
  }

  it("finds the due runs by one query, in three ranges of their index", async () => {
    const plans = await plansOf(() =>
      store.due({ graph: "g", now: 5, includeRunning: true, limit: 9 }),
    );
    expect(plans).toHaveLength(1);
    expect(plans[0].match(/SEARCH runs.*due_runs.*\n(?!USE TEMP)/g)).toEqual([
      expect.stringContaining("(graph=? AND due=?)"),
      expect.stringContaining("(graph=? AND due=? AND due_at<?)"),
      expect.stringContaining("(graph=? AND due=?)"),
    ]);
    expect(plans[0]).not.toMatch(/SCAN (runs|threads|metadata)/);
  });

  it.each(["oldest", "newest"])("walks a label's index, %s first, with no sort", async (order) => {
    await store.create(newRun("r"), []);
    const query = { metadata: { a: "1", b: "2" }, status: "done", graph: "g", after: "r", order };
    const plan = (await plansOf(() => store.find(query))).at(-1);
    expect(plan).toMatch(/^SEARCH leader .*metadata_by_digest \(digest=\? AND rowid[<>]\?\)/);
    expect(plan).not.toMatch(/SCAN|TEMP/);
  });

  it("walks the rarer of two labels", async () => {
    for (const user of "123")
      await store.create(newRun(user, { metadata: { plan: "free", user } }), []);
    const queries = spyOn("all");
    await store.find({ metadata: { plan: "free", user: "2" } });
    expect(queries.mock.lastCall![1]).toBe(digestOf(["user", "2"]));
  });

  it("scans and sorts nothing to write, or to read a thread", async () => {
    const plans = await plansOf(async () => {
      for (const runId of "ab") await store.create(turn(runId), []);
      await store.post("a", message("x", { id: "1" }));
      await store.list({ threadId: "t", status: "done" });
      await store.getThread("t");
      await store.delete("a");
    });
    expect(plans.join("\n")).not.toMatch(/SCAN|TEMP|runs_by_status/);
  });
});
