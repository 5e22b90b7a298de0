import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import * as rxfabric from "rxfabric";
import { describe, expect, it } from "vitest";

const { outputFiles, metafile } = await build({
  absWorkingDir: fileURLToPath(new URL("..", import.meta.url)),
  entryPoints: ["src/index.ts"],
  platform: "browser",
  format: "esm",
  target: "es2022",
  bundle: true,
  minify: true,
  metafile: true,
  write: false,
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

  it("is under 90 kB gzipped", async ({ annotate }) => {
    const size = gzipSync(outputFiles[0].contents).length;
    await annotate(`${size} bytes gzipped`);
    expect(size).toBeLessThan(90_000);
  });

  it("pulls in only rxjs, immer, zod, uuid and tslib", () => {
    const packages = Object.keys(metafile.inputs).flatMap(
      (path) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? [],
    );
    expect(new Set(packages)).toEqual(new Set(["rxjs", "immer", "zod", "uuid", "tslib"]));
  });
});
