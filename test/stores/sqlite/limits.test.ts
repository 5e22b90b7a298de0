import * as fs from "node:fs";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import fc from "fast-check";
import Database from "libsql";
import { sqliteStore } from "rxfabric/sqlite";
import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { digestOf } from "../../../src/stores/sql.js";
import { Connection } from "../../../src/stores/sqlite/connection.js";
import { child, commit, lease, message, newRun, times, turn } from "../contract.js";
import { tempFile } from "./kit.js";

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
  it("is asked for once in a turn of the event loop, and then all land in order", async () => {
    const other = file.outsider();
    other.exec("BEGIN IMMEDIATE");
    const attempts = spyOn("transaction");
    const writes = times(200, (i) => store.create(newRun(`${i}`), []));
    for (let before = 0; before < 10; before = attempts.mock.calls.length) {
      await nextTurn();
      expect(attempts.mock.calls.length - before).toBeLessThanOrEqual(2);
    }
    other.exec("COMMIT");
    await Promise.all([...writes, store.create(newRun("200"), [])]);
    expect((await store.list({})).map((run) => run.runId)).toEqual(times(201, String));
  });

  it("holds up no poll, and no claim that finds nothing", async () => {
    await store.create(turn("r", { status: "running", lease: lease("me") }), []);
    file.outsider().exec("BEGIN IMMEDIATE");
    const rule = { now: 0, recover: true };
    expect(await store.due({ ...rule, graph: "g", limit: 9 })).toEqual([]);
    expect(await store.claim({ ...rule, runIds: ["r"], lease: lease("you") })).toEqual([]);
    expect(await store.leased("me")).toHaveLength(1);
    expect(await store.read("r", 0, { entries: 1, bytes: 1 })).toEqual([]);
  });
});

describe("writes that coincide", () => {
  it("share a transaction, and each is in the file when it resolves", async () => {
    const other = file.outsider().prepare("SELECT count(*) FROM runs").pluck();
    const transactions = spyOn("transaction");
    const seen = await Promise.all(
      times(50, async (i) => {
        for (let hop = 0; hop < i; hop++) await Promise.resolve();
        await store.create(newRun(`${i}`), []);
        return other.all()[0];
      }),
    );
    expect(transactions).toHaveBeenCalledOnce();
    expect(seen).toEqual(times(50, () => 50));
  });

  it.each(["ABORT", "ROLLBACK"])("do not fail with one that meets an %s", async (how) => {
    file.outsider().exec(`CREATE TRIGGER fail BEFORE INSERT ON entries WHEN new.entry = 'bad'
      BEGIN SELECT raise(${how}, 'no room'); END`);
    const outcomes = await Promise.allSettled([
      store.create(newRun("a"), ["1"]),
      store.create(newRun("b"), ["2", "bad"]),
      store.append("a", commit(1, ["3"])),
      store.append("b", commit(1, ["4"])),
    ]);
    expect(outcomes).toMatchObject([
      { value: "ok" },
      { reason: { code: "STORE_FAILED" } },
      { value: "ok" },
      { value: "conflict" },
    ]);
    expect([await store.read("a", 0), await store.get("b")]).toEqual([["1", "3"], undefined]);
  });

  it("are stored under a test's fake timers", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    expect(await store.create(newRun("r"), [])).toBe("ok");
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
    ...["unique_token", "queue", "status", "graph"].map((name) => [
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
      const due = await store.due({ graph: "g", now: 0, recover: true, limit: 9 });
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
    [
      "a prune",
      async () => {
        // A thread keeps its labels, which are those of its first run.
        await store.labelThread("secret", { note: "" }, 9);
        await store.writeThread("secret", { expect: 150, entry: "x", prune: true });
      },
    ],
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

  it("is in neither once a memory, or the last owner of a file, is deleted", async () => {
    const memory = { name: "m", key: "k", entry: "SECRET" };
    const files = [{ hash: "x", bytes: Buffer.from("PRIVATE") }];
    await store.addToMemory(memory);
    for (const threadId of "tu")
      await store.writeThread(threadId, { expect: 0, entry: "e", files });
    await store.deleteMemory(memory);
    expect(filesWith("SECRET")).toEqual([]);
    await store.deleteThread("t");
    expect(String(bytesOf("runs.db")).match(/PRIVATE/g)).toHaveLength(1);
    await store.deleteThread("u");
    expect(filesWith("PRIVATE")).toEqual([]);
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
    const writes = fc.sample(fc.tuple(fc.nat(19), fc.nat(150)), { seed: 1, numRuns: 3000 });
    await Promise.all(
      writes.map(([thread, size]) => {
        const text = (thread % 4 ? "PUBLIC" : "SECRET").repeat(size);
        return store.append(
          `${thread}`,
          commit(["queued", "running"], [text], { threadEntry: text }),
        );
      }),
    );
    for (let thread = 0; thread < 20; thread += 4) await store.deleteThread(`${thread}`);
    file.outsider().exec("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)");
    expect([filesWith("SECRET"), filesWith("PUBLIC")]).toEqual([[], ["runs.db"]]);
  });
});

it("pages through a span of time that has too many runs to sort", async () => {
  file.outsider().exec(`
    WITH RECURSIVE counted (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM counted WHERE n < 21000)
    INSERT INTO runs (run_id, unique_token, status, length, created_at, updated_at)
    SELECT n, '', 'done', 0, n, n FROM counted`);
  const span = { since: 10, before: 20_990, limit: 1 };
  expect(await store.list(span)).toMatchObject([{ runId: "10" }]);
  expect(await store.list({ ...span, order: "newest" })).toMatchObject([{ runId: "20989" }]);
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

it.each(["turn", "child"])(
  "writes two pages for a step of a %s that has every option",
  async (runId) => {
    const metadata = { note: "x".repeat(1000) };
    await store.create(turn("turn", { status: "running", metadata, lease: lease("me") }), []);
    const children = [child("child", { metadata, lock: { key: "k", count: 1 }, entries: [] })];
    await store.create(newRun("parent", { children }), []);
    await store.claim({ runIds: ["child"], lease: lease("me"), now: 0, recover: false });
    await store.post(runId, message("x"));
    const walSize = () => fs.statSync(`${file.path}-wal`).size;
    const before = walSize();
    await store.append(
      runId,
      commit(0, ["a"], {
        inbox: { seen: 1, taken: 1 },
        fence: 1,
        inboxLength: 1,
        clearsRecoveries: true,
      }),
    );
    expect(Math.round((walSize() - before) / 4096)).toBe(2);
  },
);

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

  it.each(["graph", "queue"])("finds the due runs of a %s in ranges of indexes", async (scope) => {
    const plans = await plansOf(() => store.due({ [scope]: "g", now: 5, recover: true, limit: 9 }));
    expect(plans).toHaveLength(2);
    expect(plans[1].match(/SEARCH runs.*INDEX due_.*\n(?!USE TEMP)/g)).toEqual([
      expect.stringContaining(`(${scope}=? AND due=?)`),
      expect.stringContaining(`(${scope}=? AND due=? AND due_at<?)`),
      expect.stringContaining(`(${scope}=? AND due=? AND due_at<?)`),
    ]);
    expect(plans[0].match(/SEARCH runs.*runs_by_sign \(sign>\?\)/g)).toHaveLength(2);
    expect(plans.join("\n")).not.toMatch(/SCAN (runs|threads|metadata)/);
  });

  it.each([
    [
      "claim",
      /run_id=/,
      () => store.claim({ runIds: ["r"], lease: lease("me"), now: 0, recover: true }),
    ],
    ["leased", /runs_by_owner/, () => store.leased("me")],
    ["list", /runs_by_update/, () => store.list({ since: 5, status: "done" })],
    ["list", /runs_by_update/, () => store.list({ before: 5, after: "r", order: "newest" })],
  ])("answers %s by %s", async (_, index, call) => {
    await store.create(turn("r"), []);
    const plans = await plansOf(call);
    expect(plans.at(-1)).toMatch(index);
    expect(plans.join("\n")).not.toMatch(/SCAN (runs|threads|metadata)/);
  });

  it.each(["oldest", "newest"])("walks a label's index, %s first, with no sort", async (order) => {
    await store.create(newRun("r"), []);
    const query = { metadata: { a: "1", b: "2" }, status: "done", graph: "g", after: "r", order };
    const plan = (await plansOf(() => store.list(query))).at(-1);
    expect(plan).toMatch(/^SEARCH leader .*metadata_by_digest \(digest=\? AND rowid[<>]\?\)/);
    expect(plan).not.toMatch(/SCAN|TEMP/);
  });

  it("walks the rarer of two labels", async () => {
    for (const user of "123")
      await store.create(newRun(user, { metadata: { plan: "free", user } }), []);
    const queries = spyOn("all");
    await store.list({ metadata: { plan: "free", user: "2" } });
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
