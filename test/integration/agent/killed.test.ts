import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { bundleIn } from "../bundle.js";
import { tempFolder } from "../../durable/kit.js";

it.each([
  ["", "A: This call was cut short. It may or may not have run."],
  ["refund", "A: refund A"],
])(
  "outlasts kills inside parallel graphTools, and repeats only a repeatable call: %j",
  async (repeatable, told) => {
    const folder = tempFolder();
    const [database, log] = ["runs.db", "log"].map((name) => join(folder, name));
    const program = join(import.meta.dirname, "killed-main.ts");
    const outfile = await bundleIn(folder, program);
    const live = (diesAt) =>
      spawnSync(process.execPath, [outfile, database, log, diesAt, repeatable], {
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
      told,
      "greet",
      "B: refund B",
      "Both done.",
    ]);
    const forOrder = (id) => [`clerk ${id} 0`, `asked ${id}`, `refund ${id}`, `clerk ${id} 1`];
    const once = ["boss 0", "greet", ...forOrder("A"), ...forOrder("B"), "boss 1"];
    const twice = repeatable ? kills : kills.slice(0, -1);
    expect(readFileSync(log, "utf8").trim().split("\n").sort()).toEqual([...once, ...twice].sort());
  },
  180_000,
);
