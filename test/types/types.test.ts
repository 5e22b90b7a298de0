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

let program;

beforeAll(() => {
  const { config } = ts.readConfigFile("test/tsconfig.json", ts.sys.readFile);
  const { options, fileNames } = ts.parseJsonConfigFileContent(config, ts.sys, resolve("test"));
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => (path === LONG_CHAIN ? longChain(100) : ts.sys.readFile(path));
  program = ts.createProgram([...fileNames, LONG_CHAIN], options, host);
}, 180_000);

const complaintsAbout = (...paths) =>
  paths
    .map((path) => program.getSourceFile(resolve(path)) ?? expect.fail(`${path} is not compiled.`))
    .flatMap((file) => [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file),
    ])
    .map((diagnostic) => ts.formatDiagnostic(diagnostic, ts.createCompilerHost({})));

test.each(["fixtures", "state", "json", "builder", "middleware", "durable", "testing"])(
  "the compiler accepts and rejects what %s.ts says",
  (name) => {
    expect(complaintsAbout(`test/types/${name}.ts`)).toEqual([]);
  },
  180_000,
);

test("a chain of 100 nodes compiles, and still checks its names", () => {
  expect(complaintsAbout(LONG_CHAIN)).toEqual([]);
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
