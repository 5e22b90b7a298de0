import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { bundleIn } from "../bundle.js";
import { tempFolder } from "../../durable/kit.js";

it("makes 1,000 calls with a model that refuses long prompts, through two kills", async () => {
  const folder = tempFolder();
  const [database, log] = ["runs.db", "log"].map((name) => join(folder, name));
  const program = join(import.meta.dirname, "long-turn-main.ts");
  const outfile = await bundleIn(folder, program);
  const live = (diesAt) =>
    spawnSync(process.execPath, [outfile, database, log, diesAt], {
      encoding: "utf8",
      timeout: 120_000,
    });

  // In a tool's call, and then in a summary's.
  for (const work of ["work 501.", "summary"]) expect(live(work).signal).toBe("SIGKILL");
  const { stdout, stderr } = live("");

  const counts = Array.from({ length: 1000 }, (_, at) => at + 1);
  expect(JSON.parse(stdout || stderr)).toEqual({ output: "All done.", counts });
  const lines = readFileSync(log, "utf8").trim().split("\n");
  expect(lines).not.toContain("parted");
  expect(lines.filter((line) => line.startsWith("summary")).length).toBeGreaterThan(10);
  // Only what a kill cut short is done twice.
  const repeated = lines.filter((line, at) => lines.indexOf(line) < at);
  expect(repeated).toEqual(["work 501.", expect.stringMatching(/^summary/)]);
}, 400_000);
