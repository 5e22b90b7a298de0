import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { expect, it } from "vitest";
import { root } from "../project/samples.js";

const { outputFiles, metafile } = await build({
  stdin: {
    contents: 'export * from "rxfabric/client"; export * from "rxfabric/react";',
    resolveDir: root,
  },
  absWorkingDir: root,
  tsconfig: "tsconfig.json",
  external: ["rxjs", "react"],
  platform: "browser",
  format: "esm",
  target: "es2022",
  bundle: true,
  minify: true,
  metafile: true,
  write: false,
});

it("the client and its hook add under 10 kB gzipped to RxJS and React", async ({ annotate }) => {
  const size = gzipSync(outputFiles[0].contents).length;
  await annotate(`${size} bytes gzipped`);
  expect(size).toBeLessThan(10_000);
});

it("they hold no engine, and no package but devalue and eventsource-parser", () => {
  const files = Object.keys(Object.values(metafile.outputs)[0].inputs);
  const packages = files.flatMap((path) => /node_modules\/([^/]+)/.exec(path)?.[1] ?? []);
  expect(new Set(packages)).toEqual(new Set(["devalue", "eventsource-parser"]));
  expect(files.filter((path) => /src\/(engine|plan|api)/.test(path))).toEqual([]);
});
