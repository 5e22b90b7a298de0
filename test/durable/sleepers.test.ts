import { execFile } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { expect, it } from "vitest";
import { tempFolder } from "./kit.js";

it("sleeping runs leave nothing on the heap, and their script exits by itself", async () => {
  const folder = tempFolder();
  const outfile = join(folder, "main.mjs");
  symlinkSync(resolve("node_modules"), join(folder, "node_modules"), "junction");
  await build({
    entryPoints: [join(import.meta.dirname, "sleepers-main.ts")],
    tsconfig: "tsconfig.json",
    bundle: true,
    platform: "node",
    format: "esm",
    external: ["libsql"],
    outfile,
  });
  const args = ["--expose-gc", outfile, join(folder, "runs.db"), "1500"];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 110_000 });
  // A parked attempt that was kept would hold its whole engine: 40 kB. Compiled code makes some noise.
  expect(JSON.parse(stdout).bytesEach).toBeLessThan(4000);
}, 120_000);
