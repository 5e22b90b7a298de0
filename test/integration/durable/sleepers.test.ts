import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { bundleIn } from "../bundle.js";
import { tempFolder } from "../../durable/kit.js";

it("sleeping runs leave nothing on the heap, and their script exits by itself", async () => {
  const folder = tempFolder();
  const outfile = await bundleIn(folder, join(import.meta.dirname, "sleepers-main.ts"));
  const args = ["--expose-gc", outfile, join(folder, "runs.db"), "1500"];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 110_000 });
  // A parked attempt that was kept would hold its whole engine: 40 kB. Compiled code makes some noise.
  expect(JSON.parse(stdout).bytesEach).toBeLessThan(4000);
}, 120_000);
