import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import * as rxfabric from "rxfabric";
import { build as buildPackage } from "tsup";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import tsupConfig from "../tsup.config.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const FOR_A_BROWSER = {
  absWorkingDir: root,
  platform: "browser",
  format: "esm",
  target: "es2022",
  bundle: true,
  minify: true,
  write: false,
  logLevel: "error",
} as const;

const { outputFiles, metafile } = await build({
  ...FOR_A_BROWSER,
  entryPoints: ["src/index.ts"],
  metafile: true,
});
const [bundle] = Object.values(metafile.outputs);

it("bundles rxfabric/testing for a browser", async () => {
  const entryPoints = [fileURLToPath(new URL("../src/testing/index.ts", import.meta.url))];
  const options = { platform: "browser", format: "esm", bundle: true, write: false } as const;
  const { outputFiles } = await build({ ...options, entryPoints });
  expect(outputFiles[0].text).toContain("function lanes(");
});

describe("the main entry, bundled for a browser", () => {
  it("is whole: it has every export, and imports nothing", () => {
    expect(bundle.exports.toSorted()).toEqual(Object.keys(rxfabric).toSorted());
    expect(bundle.imports).toEqual([]);
  });

  it("is under 92 kB gzipped", async ({ annotate }) => {
    const size = gzipSync(outputFiles[0].contents).length;
    await annotate(`${size} bytes gzipped`);
    expect(size).toBeLessThan(92_000);
  });

  it("pulls in only rxjs, immer, zod, uuid and tslib", () => {
    const packages = Object.keys(metafile.inputs).flatMap(
      (path) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? [],
    );
    expect(new Set(packages)).toEqual(new Set(["rxjs", "immer", "zod", "uuid", "tslib"]));
  });
});

// The published chunks join many modules, so there one top-level call keeps all that it names.
describe("a program that is bundled with the published package", () => {
  const dist = mkdtempSync(join(tmpdir(), "rxfabric-bundle-"));
  afterAll(() => rmSync(dist, { recursive: true }));
  beforeAll(async () => {
    const { sideEffects } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
    const onlyChunks = { format: "esm", dts: false, onSuccess: undefined } as const;
    await buildPackage({ ...tsupConfig, ...onlyChunks, config: false, outDir: dist, silent: true });
    writeFileSync(join(dist, "package.json"), JSON.stringify({ sideEffects }));
  }, 60_000);

  async function bundled(contents: string): Promise<string> {
    const { outputFiles } = await build({
      ...FOR_A_BROWSER,
      stdin: { contents, resolveDir: root },
      alias: { rxfabric: join(dist, "index.js") },
      nodePaths: [join(root, "node_modules")],
      format: "iife",
      globalName: "program",
    });
    return outputFiles[0].text;
  }

  const programWith = (field: string, write: string) => `
    import { GraphBuilder, defineState, ${field} } from "rxfabric";
    export const result = new GraphBuilder(defineState({ value: ${field}() }))
      .addNode("write", () => ({ value: ${write} }))
      .setEntryPoint("write")
      .build()
      .run({});`;
  const SMALL = programWith("sum", "1");
  const resultOf = (code: string) => new Function(`${code}; return program.result;`)();

  it("is under 83 kB gzipped if it uses only graphs and state, and runs", async ({ annotate }) => {
    const code = await bundled(SMALL);
    const size = gzipSync(code).length;
    await annotate(`${size} bytes gzipped`);
    expect(size).toBeLessThan(83_000);
    expect(await resultOf(code)).toEqual({ value: 1 });
  });

  it("then has no messages, no middleware of ours and no handle on its run", async () => {
    const textsOf = {
      messages: "whose role is system",
      "zod's objects": "$ZodObject",
      limit: "give concurrency, rate or both",
      cache: "the key of cache()",
      "a run's handle": "startSubgraph",
      "the replay of a rollback": "did not call it again",
    };
    const partsIn = (code: string) =>
      Object.keys(textsOf).filter((part) => code.includes(textsOf[part]));
    const everything = `export * from "rxfabric"; export * from ${JSON.stringify(join(dist, "testing.js"))};`;
    expect(partsIn(await bundled(everything))).toEqual(Object.keys(textsOf));
    expect(partsIn(await bundled(SMALL))).toEqual([]);
  });

  it("still checks messages if it uses them", async () => {
    const code = await bundled(programWith("appendMessages", '{ role: "user", content: 1 }'));
    await expect(resultOf(code)).rejects.toThrow("expected a string, a list of parts");
  });
});
