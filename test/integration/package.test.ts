import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { transformSync } from "esbuild";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { read, root, run, samplesOf } from "../project/samples.js";

const folder = mkdtempSync(join(tmpdir(), "rxfabric-package-"));
const tarball = () =>
  join(
    folder,
    readdirSync(folder).find((name) => name.endsWith(".tgz")),
  );
const [program] = samplesOf("README.md");
const printed = /\/\/ prints: (.*)/.exec(program)[1];

beforeAll(() => run("npm", ["pack", "--pack-destination", folder]));
afterAll(() => rmSync(folder, { recursive: true }));

/** A user's project, outside the checkout. */
async function install(source) {
  const cwd = mkdtempSync(join(folder, "project-"));
  writeFileSync(join(cwd, "package.json"), "{}");
  await run("npm", ["install", "--prefer-offline", source, "rxjs", "zod"], { cwd });
  const node = (name, code) => {
    writeFileSync(join(cwd, name), code);
    return run(process.execPath, [name], { cwd });
  };
  return { cwd, node };
}

const asModule = (code) => transformSync(code, { loader: "ts" }).code;

/** The same program with `require`, inside a function since it awaits. */
const asCommonJs = (code) => {
  const body = asModule(code).replace(
    /import (?:\* as )?(.*?) from (".*?");/gs,
    "const $1 = require($2);",
  );
  return `(async () => {\n${body}\n})();`;
};

describe.each([
  ["npm pack", tarball],
  ["a git URL", () => `git+${pathToFileURL(root)}`],
])("installed from %s", (_, source) => {
  let project;
  beforeAll(async () => (project = await install(source())), 600_000);

  it("runs the README's program by import", async () => {
    expect(await project.node("first.mjs", asModule(program))).toBe(`${printed}\n`);
  });

  it("runs the README's program by require", async () => {
    expect(await project.node("first.cjs", asCommonJs(program))).toBe(`${printed}\n`);
  });
});

describe("the packed package, with no optional peer", () => {
  let project;
  beforeAll(async () => (project = await install(tarball())));

  const everyEntry = `
    import * as z from "zod";
    import { GraphBuilder, GraphError, defineState } from "rxfabric";
    import { lanes } from "rxfabric/testing";
    import { drawGraph } from "rxfabric/draw";
    import { durable, memoryStore } from "rxfabric/durable";
    import { sqliteStore } from "rxfabric/sqlite";
    import { postgresStore } from "rxfabric/postgres";
    import { runQueue } from "rxfabric/bullmq";

    const graph = new GraphBuilder(defineState({ at: z.date() }))
      .addNode("a", () => {})
      .setEntryPoint("a")
      .build();
    const input = { at: new Date(7) };
    const store = memoryStore();
    const runs = durable(graph, { store });
    const { runId } = await runs.start(input);
    const codeOf = (call: () => Promise<unknown>) =>
      Promise.resolve().then(call).catch((error) => error instanceof GraphError && error.code);
    const connection = { path: "unused.sock" };
    console.log(
      (await runs.resume(runId)).state.at.getTime(),
      Object.keys(lanes(graph, input)).join(),
      drawGraph(graph).includes("<svg"),
      await codeOf(() => sqliteStore("runs.db")),
      await codeOf(() => postgresStore("postgres:///unused?host=/nonexistent")),
      await codeOf(() => runQueue({ queue: "unused", connection, store }).submit({})),
    );`;
  const expected = "7 a true MISSING_PACKAGE MISSING_PACKAGE MISSING_PACKAGE\n";

  it("loads every entry by import and by require, with one GraphError", async () => {
    expect(await project.node("entries.mjs", asModule(everyEntry))).toBe(expected);
    expect(await project.node("entries.cjs", asCommonJs(everyEntry))).toBe(expected);
  });

  it("has types that a user's strict build takes, and can put in declarations", async () => {
    const { cwd } = project;
    const inferred = `
      import { map } from "rxjs";
      import { operatorNode, type GraphEvent, type Message } from "rxfabric";
      export const idle = operatorNode(map(() => ({})));
      export const contentOf = (message: Message) => message.content;
      export const replies = (all: Message[]) => all.filter((one) => one.role === "assistant");
      export const endings = (all: GraphEvent[]) => all.filter((one) => one.type === "run-end");
      export const chunks = (all: GraphEvent[]) => all.filter((one) => one.type === "chunk");`;
    writeFileSync(join(cwd, "first.mts"), program.replace(/^const /gm, "export const "));
    writeFileSync(join(cwd, "inferred.mts"), inferred);
    const options = ["--strict", "--declaration", "--module", "nodenext", "--target", "es2022"];
    expect(
      await run(join(root, "node_modules/.bin/tsc"), [...options, "first.mts", "inferred.mts"], {
        cwd,
      }),
    ).toBe("");
  });

  it("has no any in its types", () => {
    const declarations = readdirSync(join(root, "dist")).filter((name) => name.endsWith(".d.ts"));
    const code = declarations.map((name) =>
      read(`dist/${name}`).replace(/\/\*.*?\*\/|".*?"/gs, ""),
    );
    expect(code.length).toBeGreaterThanOrEqual(7);
    expect(code.join("\n").match(/.*\bany\b.*/g)).toBeNull();
  });

  it("satisfies publint and attw", async () => {
    expect(await run("npx", ["publint", "run", tarball(), "--strict"])).toContain("All good");
    expect(await run("npx", ["attw", tarball()])).toContain("No problems found");
  });
});
