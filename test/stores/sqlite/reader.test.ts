import * as fs from "node:fs";
import { expect, it, onTestFinished, vi } from "vitest";
import { sqliteReader } from "../../../src/stores/sqlite/reader.js";
import { file as storedFile, turn } from "../contract.js";
import { fixture } from "../schema-1.js";
import { tempFile } from "./kit.js";

const refused = { code: "STORE_FAILED", cause: { code: "SQLITE_READONLY" } };

it("follows a store of the current schema, and cannot write to it", async () => {
  const file = tempFile();
  const writer = await file.open();
  const { store, isCurrent } = await sqliteReader(file.path);
  const memory = { name: "m", key: "k", entry: "e" };
  await writer.create(turn("r", { files: [storedFile("x")], memories: [memory] }), ["a"]);
  expect([isCurrent, await store.read("r", 0)]).toEqual([true, ["a"]]);
  expect(await store.readFile({ threadId: "t" }, "x")).toEqual(storedFile("x").bytes);
  expect(await store.readMemory(memory)).toMatchObject({ entries: ["e"] });
  expect([(await store.listThreads({ limit: 9 })).length, await store.schedules("s")]).toEqual([
    1,
    [],
  ]);
  await expect(store.delete("r")).rejects.toMatchObject(refused);
  await store.close();
});

it.each([
  [1, () => fixture("db")],
  [2, () => fs.readFileSync(new URL("../../durable/fixtures/v2.db", import.meta.url))],
])("reads a migrated copy of schema %d, and leaves no trace", async (_, contents) => {
  const file = tempFile(contents());
  const temporary = tempFile().folder;
  for (const name of ["TMPDIR", "TEMP"]) vi.stubEnv(name, temporary);
  onTestFinished(() => void vi.unstubAllEnvs());

  const { store, isCurrent } = await sqliteReader(file.path);
  const runs = await store.list({});
  const { runId, length } = runs[0]!;
  expect(isCurrent).toBe(false);
  expect(await store.read(runId, 0, { entries: 1000, bytes: 1e6 })).toHaveLength(length);
  await expect(store.delete(runId)).rejects.toMatchObject(refused);
  await store.close();

  expect(fs.readdirSync(temporary)).toEqual([]);
  expect(fs.readFileSync(file.path).equals(contents())).toBe(true);
  expect(await (await file.open()).list({})).toEqual(runs);
});
