import { mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { transformSync } from "esbuild";
import ts from "typescript";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { pages, read, root, run, samplesOf } from "../../project/samples.js";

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
async function install(...packages) {
  const cwd = mkdtempSync(join(folder, "project-"));
  writeFileSync(join(cwd, "package.json"), "{}");
  await run("npm", ["install", "--prefer-offline", ...packages, "rxjs", "zod"], { cwd });
  const node = (name, code, ...flags) => {
    writeFileSync(join(cwd, name), code);
    return run(process.execPath, [...flags, name], { cwd });
  };
  return { cwd, node };
}

const asModule = (code) => transformSync(code, { loader: "ts" }).code;

const withRequire = (code) =>
  asModule(code).replace(/import (?:\* as )?(.*?) from (".*?");/gs, "const $1 = require($2);");

/** The same program with `require`, inside a function since it awaits. */
const asCommonJs = (code) => `(async () => {\n${withRequire(code)}\n})();`;

/** As on Node 22.11, whose `require` cannot load an ES module. */
const NO_REQUIRE_ESM = "--no-experimental-require-module";

const requireEveryEntry = Object.keys(JSON.parse(read("package.json")).exports)
  .filter((path) => !["./react", "./otel", "./ai-client"].includes(path))
  .map((path) => `require("rxfabric${path.slice(1)}");`)
  .join("\n");

describe.each([
  ["npm pack", tarball],
  ["a git URL", () => `git+${pathToFileURL(root)}`],
])("installed from %s", (_, source) => {
  let project;
  beforeAll(async () => (project = await install(source())), 600_000);

  it("has the whole manual as llms.txt", () => {
    const text = readFileSync(join(project.cwd, "node_modules/rxfabric/llms.txt"), "utf8");
    expect(pages.filter((page) => !text.includes(`<!-- ${page} -->\n\n# `))).toEqual([]);
  });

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
    import { agent } from "rxfabric/agent";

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
      await codeOf(() => agent({ model: "unused" }).run({})),
    );`;
  const expected = "7 a true MISSING_PACKAGE MISSING_PACKAGE MISSING_PACKAGE MISSING_PACKAGE\n";

  it("loads every entry by import and by require, with one GraphError", async () => {
    expect(await project.node("entries.mjs", asModule(everyEntry))).toBe(expected);
    expect(await project.node("entries.cjs", asCommonJs(everyEntry))).toBe(expected);
  });

  it("loads every entry where require cannot load an ES module", async () => {
    const code = requireEveryEntry + asCommonJs(everyEntry);
    expect(await project.node("old-node.cjs", code, NO_REQUIRE_ESM)).toBe(expected);
  });

  it("loads every entry under Jest's defaults", async () => {
    const { cwd } = await install(tarball(), "jest@30.5.2");
    const spec = `
      ${requireEveryEntry}
      test("every entry works", async () => {
        const console = { log: jest.fn() };
        ${withRequire(everyEntry)}
        expect(console.log.mock.calls[0].join(" ")).toBe(${JSON.stringify(expected.trim())});
      });`;
    writeFileSync(join(cwd, "entries.test.js"), spec);
    const report = await run(join(cwd, "node_modules/.bin/jest"), ["--json"], { cwd });
    expect(JSON.parse(report)).toMatchObject({ success: true, numPassedTests: 1 });
  });

  it("serves a thread to its client, in each pairing of the two builds", async () => {
    const code = `
      import { createRequire } from "node:module";
      import { filter, firstValueFrom } from "rxjs";
      const loaders = [(name) => import(name), createRequire(import.meta.url)];
      for (const [one, other] of [loaders, loaders.toReversed()]) {
        const { GraphBuilder, appendMessages, defineState } = await one("rxfabric");
        const { durable, memoryStore } = await one("rxfabric/durable");
        const graph = new GraphBuilder(defineState({ messages: appendMessages() }))
          .addNode("a", () => ({ messages: { role: "assistant", content: "Hello" } }))
          .setEntryPoint("a")
          .build();
        const runs = durable(graph, { store: memoryStore() });
        const handler = (await other("rxfabric/http")).serve(runs, { authorize: () => true });
        const fetch = (url, init) => handler(new Request(url, init));
        const chat = (await one("rxfabric/client")).connect("http://localhost", { fetch }).thread("t");
        await chat.send({ messages: { role: "user", content: "Hi" } });
        const { state } = await firstValueFrom(chat.progress$.pipe(filter((it) => it.status === "done")));
        console.log(state.messages.at(-1).content);
        await runs.close();
      }`;
    expect(await project.node("served.mjs", code)).toBe("Hello\nHello\n");
  });

  it("has a hook that renders with React 18", async () => {
    const { node } = await install(tarball(), "react@18", "react-dom@18");
    const code = `
      import { createElement } from "react";
      import { renderToString } from "react-dom/server";
      import { useProgress } from "rxfabric/react";
      import { NEVER } from "rxjs";
      console.log(renderToString(createElement(() => useProgress(NEVER, "loading"))));`;
    expect(await node("hook.mjs", asModule(code))).toBe("loading\n");
    expect(await node("hook.cjs", asCommonJs(code))).toBe("loading\n");
  });

  it("has errors that are a GraphError to both builds", async () => {
    const code = `
      import { createRequire } from "node:module";
      import * as z from "zod";
      import * as esm from "rxfabric";
      const cjs = createRequire(import.meta.url)("rxfabric");
      console.log(esm.GraphError === cjs.GraphError);
      for (const [one, other] of [[esm, cjs], [cjs, esm]]) {
        const error = await new one.GraphBuilder(other.defineState({ log: other.append(z.string()) }))
          .addNode("a", () => ({ log: other.replace([1]) }))
          .setEntryPoint("a")
          .build()
          .run({})
          .catch((error) => error);
        console.log(error instanceof other.GraphError, error.code, error.message.includes("log[0]"));
      }`;
    expect(await project.node("both.mjs", code)).toBe(
      "false\ntrue INVALID_UPDATE true\ntrue INVALID_UPDATE true\n",
    );
  });

  it("ignores enableArrayMethods() in immer's production build too", async () => {
    const code = `
      process.env.NODE_ENV = "production";
      require("immer").enableArrayMethods();
      const z = require("zod");
      const { GraphBuilder, defineState, reducer } = require("rxfabric");
      const list = reducer(z.any().default([{ n: 0 }]), (draft, n) => void draft.some((it) => (it.n = n)));
      new GraphBuilder(defineState({ list }))
        .addNode("a", () => ({ list: 7 }))
        .setEntryPoint("a")
        .build()
        .run({})
        .then((state) => console.log(JSON.stringify(state.list)));`;
    expect(await project.node("production.cjs", code)).toBe('[{"n":7}]\n');
  });

  it("copies uuid and devalue into the CommonJS build alone, with their licences", () => {
    const modules = join(project.cwd, "node_modules");
    const text = (path) => readFileSync(join(modules, path), "utf8");
    const esm = readdirSync(join(modules, "rxfabric/dist"))
      .filter((name) => name.endsWith(".js"))
      .map((name) => text(`rxfabric/dist/${name}`))
      .join("");
    for (const licence of ["uuid/LICENSE.md", "devalue/LICENSE"]) {
      expect(text("rxfabric/dist/THIRD-PARTY-NOTICES.txt")).toContain(text(licence).trim());
      expect(esm).toContain(`from "${dirname(licence)}"`);
    }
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

  it("lets a user's declarations spell out any value that it gives", async () => {
    const GIVEN = {
      "": "GraphDescription GraphError GraphEvent Attempt Interrupt Message NodeContext Progress StepContext",
      "/testing": "RaceOutcome SimulationResult",
      "/durable": "Commit HistoryStep Outcome RecordedStep Recording RunInfo RunProgress RunRecord",
      "/bullmq": "StoredEvent",
      "/client": "RemoteProgress",
    };
    const copies = Object.entries(GIVEN).flatMap(([entry, names]) =>
      names
        .split(" ")
        .map(
          (name) =>
            `export const copy${name} = (value: import("rxfabric${entry}").${name}) => ({ ...value });`,
        ),
    );
    writeFileSync(join(project.cwd, "copies.mts"), copies.join("\n"));
    const options = "--strict --declaration --skipLibCheck --module nodenext copies.mts".split(" ");
    expect(await run(join(root, "node_modules/.bin/tsc"), options, { cwd: project.cwd })).toBe("");
  });

  it("has declarations that are whole, and pass the source's type tests", () => {
    const { config } = ts.readConfigFile(join(root, "test/tsconfig.json"), ts.sys.readFile);
    const { options } = ts.parseJsonConfigFileContent(config, ts.sys, join(root, "test"));
    const paths = { rxfabric: [`${root}/dist/index.d.ts`], "rxfabric/*": [`${root}/dist/*.d.ts`] };
    const tests = ts.sys.readDirectory(join(root, "test/types"), [".ts"], ["*.test.ts"]);
    const entries = ts.sys.readDirectory(join(root, "dist"), [".d.ts"]);
    const built = ts.createProgram([...tests, ...entries], {
      ...options,
      paths,
      skipLibCheck: false,
    });
    const complaints = [...tests, ...entries]
      .flatMap((path) => built.getSemanticDiagnostics(built.getSourceFile(path)))
      .map((diagnostic) => ts.formatDiagnostic(diagnostic, ts.createCompilerHost({})));
    expect(built.getSourceFile(join(root, "src/index.ts"))).toBeUndefined();
    expect(complaints).toEqual([]);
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
