import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { REPOSITORY } from "../harness/build.js";
import { bytes, printTable } from "../harness/format.js";

const CHECKOUT = process.env.RXFABRIC_CHECKOUT ?? REPOSITORY;

const programWith = (field, write) => `
  import * as rxfabric from "rxfabric";
  const graph = new rxfabric.GraphBuilder(rxfabric.defineState({ value: rxfabric.${field}() }))
    .addNode("write", () => ({ value: ${write} }))
    .setEntryPoint("write")
    .build();
  console.log(await graph.run({}));`;

const PROGRAMS = {
  "graphs and state": programWith("sum", "1"),
  "with messages": programWith("appendMessages", '{ role: "user", content: "Hello" }'),
  "every export": 'export * from "rxfabric";',
};

export const workloads = Object.keys(PROGRAMS);

/** A program minified for a browser, with `entry` as the package's main entry. */
async function bundle(program, entry) {
  const { outputFiles, metafile } = await build({
    stdin: { contents: program, resolveDir: CHECKOUT },
    alias: { rxfabric: join(CHECKOUT, entry) },
    absWorkingDir: CHECKOUT,
    platform: "browser",
    format: "esm",
    target: "es2022",
    bundle: true,
    minify: true,
    metafile: true,
    write: false,
    logLevel: "error",
  });
  return { code: outputFiles[0].contents, inputs: Object.values(metafile.outputs)[0].inputs };
}

/** The package that a file is from, or its folder in `src/`. */
const partOf = (path) =>
  /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? /^src\/.+\//.exec(path)?.[0];

function sizesByPart(inputs) {
  const sizes = new Map();
  for (const [path, { bytesInOutput }] of Object.entries(inputs)) {
    const part = partOf(path);
    if (part && bytesInOutput > 0) sizes.set(part, (sizes.get(part) ?? 0) + bytesInOutput);
  }
  return sizes;
}

export async function report({ engines, workloads }) {
  if (!engines.includes("rxfabric")) return;
  const totals = [];
  const parts = new Map();
  for (const name of workloads) {
    const { code } = await bundle(PROGRAMS[name], "dist/index.js");
    totals.push({
      Workload: name,
      Minified: bytes(code.length),
      Gzipped: bytes(gzipSync(code).length),
    });
    const { inputs } = await bundle(PROGRAMS[name], "src/index.ts");
    for (const [part, size] of sizesByPart(inputs))
      parts.set(part, { ...parts.get(part), [name]: size });
  }
  printTable("Bundle size", "A program and all that it imports, for a browser.", totals);

  const largest = (sizes) => Math.max(...Object.values(sizes));
  const rows = [...parts]
    .sort(([, a], [, b]) => largest(b) - largest(a))
    .map(([part, sizes]) => ({
      Part: part,
      ...Object.fromEntries(workloads.map((name) => [name, bytes(sizes[name] ?? 0)])),
    }));
  printTable("What makes up a bundle", "Minified, by package and by folder of the source.", rows);
}
