import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { build } from "esbuild";
import { afterAll, beforeAll, expect, it } from "vitest";
import { durable } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { asks, sketch } from "../../durable/kit.js";

const folder = fs.mkdtempSync(join(tmpdir(), "rxfabric-check-"));
afterAll(() => fs.rmSync(folder, { recursive: true }));

const MODULES = {
  "alone.mjs": "export default of(2, 'confirm');",
  "both.mjs": "export default { graph: of(2, 'confirm'), previous: [of(1, 'ask')] };",
  "named.mjs": "export const graph = of(2, 'confirm'); export const previous = [of(1, 'ask')];",
};
const HEAD = `
  import { GraphBuilder, append, defineState } from "./index.mjs";
  import * as z from "zod";
  setInterval(() => {}, 1000);
  const of = (version, node) => new GraphBuilder(defineState({ log: append(z.string()) }))
    .addNode(node, () => process.exit(9)).setEntryPoint(node).build({ name: "orders", version });
`;

beforeAll(async () => {
  fs.symlinkSync(resolve("node_modules"), join(folder, "node_modules"), "junction");
  await build({
    entryPoints: { cli: "src/inspector/cli.ts", index: "src/index.ts" },
    tsconfig: "tsconfig.json",
    bundle: true,
    platform: "node",
    format: "esm",
    external: ["libsql", "pg", "jiti", "@sinonjs/fake-timers"],
    outdir: folder,
    outExtension: { ".js": ".mjs" },
  });
  for (const [name, text] of Object.entries(MODULES))
    fs.writeFileSync(join(folder, name), HEAD + text);
  const store = await sqliteStore(join(folder, "runs.db"));
  const graph = sketch("ask", { ask: asks }).build({ name: "orders", version: 1 });
  await durable(graph, { store }).start({}, { runId: "order-7" });
  const onQueue = await sqliteStore(join(folder, "queue.db"));
  const run = { runId: "order-8", token: "t", threadId: null, queue: "shop", version: "1" };
  await onQueue.create({ ...run, status: "queued" }, (await store.read("order-7", 0)).slice(0, 1));
  await Promise.all([store.close(), onQueue.close()]);
});

function check(...args) {
  const options = { cwd: folder, encoding: "utf8" } as const;
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    ["cli.mjs", "check", ...args],
    options,
  );
  return [status, stdout + stderr];
}

it("prints the runs that could not go on, exits with 1, and changes no byte", () => {
  const before = fs.readFileSync(join(folder, "runs.db"));
  expect(check("alone.mjs", "--store", "runs.db")).toEqual([
    1,
    expect.stringMatching(/^order-7: .*version "1".*\n1 unfinished run cannot go on.\n$/),
  ]);
  expect(fs.readFileSync(join(folder, "runs.db")).equals(before)).toBe(true);
});

it.each(["both.mjs", "named.mjs"])("exits with 0 if %s has their version", (module) => {
  expect(check(module, "--store", "runs.db")).toEqual([
    0,
    "Every unfinished run of this graph can go on.\n",
  ]);
});

it("checks a queue's runs with --queue, and else says that it has not", () => {
  const args = ["alone.mjs", "--store", "queue.db"];
  expect(check(...args)).toEqual([0, expect.stringContaining('Not checked: the runs on "shop"')]);
  expect(check(...args, "--queue", "shop")).toEqual([1, expect.stringContaining("order-8: ")]);
});

it.each([
  [["both.mjs"], "Give check a module and a --store."],
  [["both.mjs", "--store", "typo.db"], 'There is no file "typo.db"'],
])("exits with 2 for %j, and makes no store", (args, words) => {
  expect(check(...args)).toEqual([2, expect.stringContaining(words)]);
  expect(fs.existsSync(join(folder, "typo.db"))).toBe(false);
});
