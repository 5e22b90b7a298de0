import { resolve } from "node:path";
import ts from "typescript";
import { beforeAll, expect, test } from "vitest";

const LONG_CHAIN = resolve("test/types/long-chain.ts");

function longChain(length) {
  const names = Array.from({ length }, (_, at) => `"node${at}"`);
  return `
    import { GraphBuilder } from "rxfabric";
    import { State } from "./fixtures.js";
    new GraphBuilder(State)
      ${names.map((name) => `.addNode(${name}, ({ title }) => ({ log: [title] }))`).join("\n")}
      ${names.map((name, at) => `.addEdge(${names[at - 1] ?? '"start"'}, ${name})`).join("\n")}
      // @ts-expect-error names are still checked
      .addEdge("node0", "node${length}")
      .build();`;
}

const WRONG_DELTAS = resolve("test/types/wrong-deltas.ts");

/** Nodes that do not compile, each with the field at fault. */
const wrongNodes = [
  ["title", "() => ({ total: 1, title: 1 })"],
  ["titel", '({ title }) => ({ log: [title], titel: "a" })'],
  ["total", 'async ({ title }) => ({ title, total: "1" })'],
  ["log", "({ title }) => of({ total: 1, log: title })"],
  ["doc", "({ total }) => (total ? undefined : { total, doc: { tags: [1] } })"],
  ["title", "operatorNode(map(() => ({ title: 1 })))"],
  ["messages", 'async function* () { yield { total: 1 }; yield { messages: { role: "robot" } }; }'],
];

const wrongDeltas = `
  import { GraphBuilder, operatorNode } from "rxfabric";
  import { map, of } from "rxjs";
  import { State } from "./fixtures.js";
  ${wrongNodes.map(([, node]) => `new GraphBuilder(State).addNode("a", ${node});`).join("\n")}`;

let program;

beforeAll(() => {
  const { config } = ts.readConfigFile("test/tsconfig.json", ts.sys.readFile);
  const { options, fileNames } = ts.parseJsonConfigFileContent(config, ts.sys, resolve("test"));
  const host = ts.createCompilerHost(options);
  const generated = { [LONG_CHAIN]: longChain(100), [WRONG_DELTAS]: wrongDeltas };
  host.readFile = (path) => generated[path] ?? ts.sys.readFile(path);
  program = ts.createProgram([...fileNames, ...Object.keys(generated)], options, host);
}, 180_000);

const complaintsAbout = (...paths) =>
  paths
    .map((path) => program.getSourceFile(resolve(path)) ?? expect.fail(`${path} is not compiled.`))
    .flatMap((file) => [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file),
    ])
    .map((diagnostic) => ts.formatDiagnostic(diagnostic, ts.createCompilerHost({})));

test.each([
  "fixtures",
  "state",
  "json",
  "builder",
  "sdks",
  "agent",
  "client",
  "middleware",
  "durable",
  "testing",
])(
  "the compiler accepts and rejects what %s.ts says",
  (name) => {
    expect(complaintsAbout(`test/types/${name}.ts`)).toEqual([]);
  },
  180_000,
);

test("a chain of 100 nodes compiles, and still checks its names", () => {
  expect(complaintsAbout(LONG_CHAIN)).toEqual([]);
}, 180_000);

test("the error for a wrong delta names the field in its first line", () => {
  const fieldIn = (complaint) => /field": "(\w+)"/.exec(complaint.split("\n")[0])?.[1];
  expect(complaintsAbout(WRONG_DELTAS).map(fieldIn)).toEqual(wrongNodes.map(([field]) => field));
}, 180_000);

test("the reference examples compile", () => {
  const examples = program.getRootFileNames().filter((path) => path.includes("/reference/"));
  expect(examples).toHaveLength(8);
  expect(complaintsAbout(...examples)).toEqual([]);
}, 180_000);

test("the declarations of the main entry hold no any", () => {
  const found = [];
  const scanned = [];
  const options = { ...program.getCompilerOptions(), noEmit: false, declaration: true };
  const declaring = ts.createProgram([resolve("src/index.ts")], options, undefined, program);
  const scan = (path, text) => {
    const visit = (node) =>
      void (node.kind === ts.SyntaxKind.AnyKeyword ? found.push(path) : node.forEachChild(visit));
    visit(ts.createSourceFile(path, text, ts.ScriptTarget.Latest));
    scanned.push(path);
  };
  expect(declaring.emit(undefined, scan, undefined, true).diagnostics).toEqual([]);
  expect(scanned).toContain(resolve("src/api/graph-builder.d.ts"));
  expect(found).toEqual([]);
}, 180_000);
