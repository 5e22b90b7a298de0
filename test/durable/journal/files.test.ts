import { randomBytes } from "node:crypto";
import { join } from "node:path";
import fc from "fast-check";
import Database from "libsql";
import { describe, expect, it, onTestFinished } from "vitest";
import * as z from "zod";
import { defineState } from "rxfabric";
import { memoryStore } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { LEAST_FILE_LETTERS, withFiles, withoutFiles } from "../../../src/durable/format/files.js";
import { filing } from "../../../src/durable/journal/filing.js";
import { dataUrl, fileSuite, hashOf } from "./file-suite.js";
import { dump, failureOf, setUp, tempFolder } from "../kit.js";

describe("in memory", () => {
  fileSuite(memoryStore, async (store) => {
    const text = JSON.stringify(await dump(store));
    const hashes = new Set(text.match(/[0-9a-f]{64}/g));
    const files = [...hashes].map((hash) => store.readFile({ threadId: "t" }, hash));
    return (await Promise.all(files)).reduce((sum, file) => sum + file.length, text.length);
  });
});

describe("on SQLite", () => {
  let path;
  async function open() {
    const store = await sqliteStore((path = join(tempFolder(), "runs.db")));
    onTestFinished(() => store.close());
    return store;
  }
  fileSuite(open, () => {
    const database = new Database(path);
    onTestFinished(() => void database.close());
    const sql = "SELECT page_count * page_size AS size FROM pragma_page_count, pragma_page_size";
    return database.prepare(sql).all()[0].size;
  });
});

const state = defineState({ file: z.any().optional() });
const quiet = { a: () => {} };

it("any text comes back letter for letter, and keeps no long stretch of base64", async () => {
  const stretch = fc
    .tuple(fc.integer({ min: -6, max: 6 }), fc.constantFrom("A", "B", "Q", "E", "/", "9"))
    .map(([more, letter]) => letter.repeat(LEAST_FILE_LETTERS + more));
  const other = fc.constantFrom("=", "==", '"', ":", ",", "\\n", "€", "😀", "3:f:", "x", "-");
  const texts = fc.array(fc.oneof(stretch, other), { maxLength: 8 });
  const property = fc.asyncProperty(texts, async (pieces) => {
    const [text, files] = [`3:j:${pieces.join("")}`, new Map()];
    const stored = withoutFiles(text, files);
    const back = files.size > 0 ? await withFiles(stored, async (hash) => files.get(hash)) : stored;
    expect(back === text).toBe(true);
    const longest = Math.max(...stored.split(/[^A-Za-z0-9+/]/).map(({ length }) => length));
    expect(longest).toBeLessThan(LEAST_FILE_LETTERS);
  });
  await fc.assert(property, { seed: 25, numRuns: 500 });
});

it("entries without a file reach the store as they are, and are read with no further call", async () => {
  const [inner, calls] = [memoryStore(), []];
  const noted = ([name, method]) => [name, (...args) => (calls.push(name), method(...args))];
  const store = filing(Object.fromEntries(Object.entries(inner).map(noted)));
  const entries = ["short", "some words ".repeat(5000)];
  const run = { runId: "r", token: "r", threadId: null, queue: null, status: "queued" };
  await store.create(run, entries);
  expect([await store.read("r", 0), await inner.read("r", 0)]).toEqual([entries, entries]);
  expect(calls).toEqual(["create", "read"]);
});

it("a page ends at its size with the files in it", async () => {
  const store = filing(memoryStore());
  const entries = Array.from({ length: 9 }, () => dataUrl(randomBytes(30_000)));
  const run = { runId: "r", token: "r", threadId: null, queue: null, status: "queued" };
  await store.create(run, entries);
  expect(await store.read("r", 1, { entries: 9, bytes: 100_000 })).toEqual(entries.slice(1, 4));
});

it.each([
  ["is missing", () => undefined],
  ["has changed", (bytes) => bytes.with(5, bytes[5] ^ 1)],
])("a file that %s gives DAMAGED_JOURNAL", async (_, damage) => {
  const inner = memoryStore();
  const store = { ...inner, readFile: async (...args) => damage(await inner.readFile(...args)) };
  const { runs, elsewhere } = setUp("a", quiet, { state, store });
  await runs.start({ file: dataUrl(randomBytes(20_000)) }, { runId: "r", threadId: "t" });
  expect((await failureOf(elsewhere().get("r"))).code).toBe("DAMAGED_JOURNAL");
  expect((await failureOf(elsewhere().thread("t").state())).code).toBe("DAMAGED_JOURNAL");
});

it("a commit with a file whose reply was lost is stored once", async () => {
  const [inner, bytes] = [memoryStore(), randomBytes(20_000)];
  let isLost = false;
  async function append(runId, commit) {
    const answer = await inner.append(runId, commit);
    if (!commit.files || isLost) return answer;
    isLost = true;
    throw new Error("The connection broke");
  }
  const store = { ...inner, append };
  const { runs, calls } = setUp(
    "a",
    { a: () => ({ file: bytes }) },
    { state, store, onError() {} },
  );
  expect((await runs.start({}, { runId: "r" })).status).toBe("done");
  expect([isLost, calls]).toEqual([true, ["a"]]);
  expect(await inner.readFile({ runId: "r" }, hashOf(bytes))).toHaveLength(20_000);
});
