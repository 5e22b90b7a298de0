import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { REPOSITORY } from "./build.js";

const isBuilt = (folder) =>
  ["dist/index.js", "node_modules"].every((path) => existsSync(join(folder, path)));

function isRevision(name) {
  const args = ["rev-parse", "--verify", "--quiet", "--end-of-options", `${name}^{commit}`];
  return spawnSync("git", args, { cwd: REPOSITORY }).status === 0;
}

/** Builds a revision with its own dependencies, in a folder that goes when this process ends. */
function build(revision) {
  console.error(`Building ${revision}...`);
  const folder = mkdtempSync(join(tmpdir(), "rxfabric-baseline-"));
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
  process.once("SIGINT", () => process.exit(130));

  const archive = join(folder, "source.tar");
  execFileSync("git", ["archive", "--output", archive, revision], { cwd: REPOSITORY });
  execFileSync("tar", ["-xf", archive], { cwd: folder });
  execFileSync("npm", ["ci", "--ignore-scripts", "--no-audit"], { cwd: folder });
  execFileSync("npm", ["run", "build", "--", "--no-dts"], { cwd: folder });
  return folder;
}

/** The folder of a built checkout, given that folder or a git revision. Else undefined. */
export function checkoutOf(name) {
  if (isBuilt(name)) return resolve(name);
  if (isRevision(name)) return build(name);
}
