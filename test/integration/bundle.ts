import { symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { build } from "esbuild";

/** Makes one file in the folder of a program and our sources, so that a process starts quickly. Gives its path. */
export async function bundleIn(folder, program) {
  const outfile = join(folder, "main.mjs");
  symlinkSync(resolve("node_modules"), join(folder, "node_modules"), "junction");
  await build({
    entryPoints: [program],
    tsconfig: "tsconfig.json",
    bundle: true,
    platform: "node",
    format: "esm",
    external: ["ai", "bullmq", "libsql", "pg"],
    outfile,
  });
  return outfile;
}
