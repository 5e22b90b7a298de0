import { spawnSync } from "node:child_process";
import { readFileSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { build } from "esbuild";
import { expect, it } from "vitest";
import { tempFolder } from "../durable/kit.js";

it("takes approvals inside parallel graphTools in a process that is killed again and again", async () => {
  const folder = tempFolder();
  const [outfile, database, log] = ["main.mjs", "runs.db", "log"].map((name) => join(folder, name));
  symlinkSync(resolve("node_modules"), join(folder, "node_modules"), "junction");
  await build({
    entryPoints: [join(import.meta.dirname, "killed-main.ts")],
    tsconfig: "tsconfig.json",
    bundle: true,
    platform: "node",
    format: "esm",
    external: ["libsql", "ai"],
    outfile,
  });
  const live = (diesAt) =>
    spawnSync(process.execPath, [outfile, database, log, diesAt], {
      encoding: "utf8",
      timeout: 60_000,
    });

  // While both wait, after one tool has run, and while the other runs.
  const kills = ["asked B", "clerk B 1", "refund A"];
  for (const work of kills) expect(live(work).signal).toBe("SIGKILL");
  const { stdout, stderr } = live("never");

  expect(JSON.parse(stdout || stderr)).toEqual([
    "Hi",
    null,
    "Refunded A.",
    "greet",
    "Refunded B.",
    "Both done.",
  ]);
  const forOrder = (id) => [`clerk ${id} 0`, `asked ${id}`, `refund ${id}`, `clerk ${id} 1`];
  const once = ["boss 0", "greet", ...forOrder("A"), ...forOrder("B"), "boss 1"];
  expect(readFileSync(log, "utf8").trim().split("\n").sort()).toEqual([...once, ...kills].sort());
}, 180_000);
