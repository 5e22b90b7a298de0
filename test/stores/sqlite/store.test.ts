import { randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Database from "libsql";
import { sqliteStore } from "rxfabric/sqlite";
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { Connection } from "../../../src/stores/sqlite/connection.js";
import { openFile } from "../../../src/stores/sqlite/file.js";
import { expectFairContest, startContender } from "../contest.js";
import { commit, damageContract, newRun, storeContract, times } from "../contract.js";

let folder: string;
let path: string;
beforeEach(() => {
  folder = fs.mkdtempSync(join(tmpdir(), "rxfabric-sqlite-"));
  path = join(folder, "runs.db");
});
afterEach(() => fs.rmSync(folder, { recursive: true }));

async function open(at = path, options = {}) {
  const store = await sqliteStore(at, options);
  onTestFinished(() => store.close());
  return store;
}

function outsider(at = path) {
  const database = new Database(at);
  onTestFinished(() => void database.close());
  return database;
}

function execute(sql: string) {
  const database = new Database(path);
  database.exec(sql);
  database.close();
}

describe("the contract", () => storeContract(() => sqliteStore(path)));

describe("lost rows", () =>
  damageContract(open, (table, entry) => execute(`DELETE FROM ${table} WHERE entry = '${entry}'`)));

describe("the file", () => {
  it("stands alone once closed", async () => {
    const store = await open();
    await store.create(newRun("r"), ["a"]);
    await store.read("r", 0);
    await store.close();
    expect(fs.readdirSync(folder)).toEqual(["runs.db"]);
    fs.renameSync(path, join(folder, "moved.db"));
    expect(await (await open(join(folder, "moved.db"))).read("r", 0)).toEqual(["a"]);
  });

  it("holds every commit after a close, though another store is open", async () => {
    const [first, second] = [await open(), await open()];
    await first.create(newRun("r"), ["a"]);
    await first.close();
    expect(fs.statSync(`${path}-wal`).size).toBe(0);
    expect(await second.append("r", commit(1, ["b"]))).toBe("ok");
  });

  it("may be empty, and have any name", async () => {
    const name = "it's 100% ?mode=ro #运行.db";
    fs.writeFileSync(join(folder, name), "");
    const store = await open(join(folder, name));
    expect(await store.create(newRun("r"), [])).toBe("ok");
    await store.close();
    expect(fs.readdirSync(folder)).toEqual([name]);
  });

  it("is not made for :memory:", async () => {
    expect(await (await open(":memory:")).create(newRun("r"), [])).toBe("ok");
    expect(await (await open(":memory:")).list({})).toEqual([]);
  });

  it.each([
    ["normal", 1],
    ["full", 2],
  ])("is in WAL mode with synchronous %s", (synchronous, level) => {
    const connection = openFile(Database, path, synchronous);
    expect(connection.all("PRAGMA store.journal_mode")).toEqual([{ journal_mode: "wal" }]);
    expect(connection.all("PRAGMA store.synchronous")).toEqual([{ synchronous: level }]);
    connection.close();
  });

  it("flushes each commit unless told otherwise", async () => {
    const statements = vi.spyOn(Connection.prototype, "exec");
    onTestFinished(() => statements.mockRestore());
    await open();
    const connection = statements.mock.contexts.at(-1) as Connection;
    expect(connection.all("PRAGMA store.synchronous")).toEqual([{ synchronous: 2 }]);
  });

  const entry = "x".repeat(350);

  it("stays near the size of a long run's entries", async () => {
    await (await open()).close();
    const empty = fs.statSync(path).size;
    const store = await open(path, { synchronous: "normal" });
    const runId = randomUUID();
    await store.create(newRun(runId), []);
    for (let i = 0; i < 1000; i++) await store.append(runId, commit(i, [entry]));
    await store.close();
    expect(fs.statSync(path).size - empty).toBeLessThan(1000 * entry.length * 1.1);
  });

  it("stays near the size of a long thread's entries", async () => {
    await (await open()).close();
    const empty = fs.statSync(path).size;
    const store = await open(path, { synchronous: "normal" });
    const threadId = randomUUID();
    for (const runId of times(1000, () => randomUUID())) {
      await store.create(newRun(runId, { threadId }), [entry]);
      await store.append(runId, commit(1, [entry, entry]));
      await store.append(runId, commit(3, [entry], { status: "done", threadEntry: entry }));
    }
    await store.close();
    expect(fs.statSync(path).size - empty).toBeLessThan(5000 * entry.length * 1.25);
  });

  it("has two pages written for a step", async () => {
    const store = await open();
    await store.create(newRun("r", { threadId: "t" }), []);
    const before = fs.statSync(`${path}-wal`).size;
    await store.append("r", commit(0, [entry]));
    expect(Math.round((fs.statSync(`${path}-wal`).size - before) / 4096)).toBe(2);
  });
});

describe("a path that cannot be used", () => {
  const contents = () =>
    fs
      .readdirSync(folder)
      .filter((name) => !name.endsWith("-shm"))
      .map((name) => [name, fs.readFileSync(join(folder, name), "base64")]);

  /** Leaves at `path` what a program would that died after running this SQL. */
  function crashAfter(sql: string, sideFile: string) {
    const live = join(folder, "live.db");
    outsider(live).exec(sql);
    for (const suffix of ["", sideFile]) fs.copyFileSync(live + suffix, path + suffix);
  }

  const table = "CREATE TABLE runs (note)";
  const spill = "PRAGMA cache_size = 1; BEGIN; INSERT INTO runs VALUES (zeroblob(200000))";
  it.each([
    ["one byte", () => fs.writeFileSync(path, "\n")],
    ["a line of text", () => fs.writeFileSync(path, "notes")],
    ["pages of junk", () => fs.writeFileSync(path, "junk".repeat(5000))],
    ["another program's database", () => execute(table)],
    ["another program's empty database", () => execute("PRAGMA application_id = 7")],
    ["another program's WAL database", () => execute(`PRAGMA journal_mode = WAL; ${table}`)],
    [
      "a database with a WAL to recover",
      () => crashAfter(`PRAGMA journal_mode = WAL; ${table}`, "-wal"),
    ],
    ["a database with a journal to undo", () => crashAfter(`${table}; ${spill}`, "-journal")],
  ])("refuses %s and leaves it as it is", async (_, make) => {
    make();
    const before = contents();
    await expect(sqliteStore(path)).rejects.toMatchObject({
      code: "INVALID_STORE",
      message: expect.stringContaining("runs.db"),
    });
    expect(contents()).toEqual(before);
  });

  it("refuses a newer schema and leaves it as it is", async () => {
    await (await open()).close();
    execute("PRAGMA user_version = 4");
    const before = contents();
    await expect(sqliteStore(path)).rejects.toMatchObject({ code: "NEWER_FORMAT" });
    expect(contents()).toEqual(before);
  });

  it("refuses a folder", async () => {
    await expect(sqliteStore(folder)).rejects.toMatchObject({ code: "INVALID_STORE" });
  });

  it("names a missing folder", async () => {
    await expect(sqliteStore(join(folder, "absent", "runs.db"))).rejects.toMatchObject({
      code: "STORE_FAILED",
      message: expect.stringMatching(/no such file or directory.*absent'$/),
      cause: { code: "ENOENT" },
    });
  });

  it("reports a store that was cut short", async () => {
    await (await open()).close();
    fs.truncateSync(path, 6000);
    await expect(sqliteStore(path)).rejects.toMatchObject({
      code: "STORE_FAILED",
      cause: { code: "SQLITE_CORRUPT" },
    });
  });

  it("refuses bad arguments before it makes a file", async () => {
    const badOptions = [{ synchronous: "off" }, { syncronous: "full" }, "full", null];
    for (const args of [[""], [undefined], ...badOptions.map((options) => [path, options])]) {
      await expect(sqliteStore(...args)).rejects.toMatchObject({ code: "INVALID_OPTION" });
    }
    expect(contents()).toEqual([]);
  });
});

describe("failures", () => {
  it("undoes a commit that fails half-way, and goes on working", async () => {
    const store = await open();
    await store.create(newRun("r"), []);
    execute(`CREATE TRIGGER fail BEFORE INSERT ON entries WHEN new.entry = 'bad'
      BEGIN SELECT raise(ABORT, 'no room'); END`);
    await expect(store.append("r", commit(0, ["a", "bad"]))).rejects.toMatchObject({
      code: "STORE_FAILED",
      message: expect.stringMatching(/runs\.db.*append.*no room/),
      cause: { message: "no room" },
    });
    expect(await store.append("r", commit(0, ["b"]))).toBe("ok");
    expect(await store.read("r", 0)).toEqual(["b"]);
  });

  it("does not carry a failed query's values into the next", () => {
    const connection = new Connection(Database, path);
    expect(() => connection.all("SELECT json(?) AS value", "{")).toThrow("malformed JSON");
    expect(connection.all("SELECT json(?) AS value", "1")).toEqual([{ value: "1" }]);
    connection.close();
  });
});

describe("sharing", () => {
  it("opens and reads beside a writer, and waits for it without blocking", async () => {
    await (await open()).close();
    const other = outsider();
    other.exec("BEGIN IMMEDIATE");
    const store = await open();
    const created = store.create(newRun("r"), []);
    await sleep(50);
    expect(await store.get("r")).toBeUndefined();
    const closed = store.close();
    other.exec("COMMIT");
    expect(await created).toBe("ok");
    await closed;
  });

  it("gives up on a lock that is never freed", async () => {
    const store = await open();
    outsider().exec("BEGIN IMMEDIATE");
    const created = store.create(newRun("r"), []);
    vi.setSystemTime(Date.now() + 31_000);
    onTestFinished(() => void vi.useRealTimers());
    await expect(created).rejects.toMatchObject({
      code: "STORE_FAILED",
      cause: { code: "SQLITE_BUSY" },
    });
  });

  it("gives each position to one of several processes", () => expectFairContest(path, sqliteStore));

  it("goes on from where a killed process stopped", async () => {
    const store = await open();
    const { child, go } = await startContender(path, "doomed", Infinity);
    const died = expect(go()).rejects.toThrow("It died");
    await expect
      .poll(() => store.get("r").then((run) => run?.length), { timeout: 50_000 })
      .toBeGreaterThan(50);
    child.kill("SIGKILL");
    await died;
    const { length } = await store.read("r", 0);
    expect(await store.append("r", commit(length, ["next"]))).toBe("ok");
  });
});
