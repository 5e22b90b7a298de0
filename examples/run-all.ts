// Runs every example that needs no server or browser, each as its own program.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const here = import.meta.dirname;

const programsIn = (folder: string) =>
  readdirSync(join(here, folder))
    .filter((name) => name.endsWith(".ts") && name !== "run-all.ts")
    .map((name) => join(folder, name));

// Without these, the agent talks to its scripted server and costs nothing.
const { OPENAI_API_KEY, OPENAI_BASE_URL, ...env } = process.env;
// The refund example leaves a database where it runs.
const cwd = mkdtempSync(join(tmpdir(), "rxfabric-examples-"));

function run(program: string, ...args: string[]) {
  console.log(`\n=== examples/${[program, ...args].join(" ")}\n`);
  const tsx = ["--import", import.meta.resolve("tsx")];
  execFileSync(process.execPath, [...tsx, join(here, program), ...args], {
    cwd,
    env: { ...env, TSX_TSCONFIG_PATH: join(here, "tsconfig.json") },
    stdio: ["ignore", "inherit", "inherit"],
  });
}

try {
  for (const program of [...programsIn("reference"), ...programsIn(".")]) run(program);
  run("agent/main.ts");
  run("replay/main.ts");
  run("refund/main.ts", "request", "A-2");
  run("refund/main.ts", "approve", "A-2");
} finally {
  rmSync(cwd, { recursive: true });
}
