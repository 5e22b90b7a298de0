// Runs every example that needs no server or browser, each as its own program.
import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";

const programsIn = (folder: string) =>
  readdirSync(join(import.meta.dirname, folder))
    .filter((name) => name.endsWith(".ts") && name !== "run-all.ts")
    .map((name) => join(folder, name));

// Without these, the agent talks to its scripted server and costs nothing.
const { OPENAI_API_KEY, OPENAI_BASE_URL, ...env } = process.env;

for (const program of [...programsIn("reference"), ...programsIn("."), join("agent", "main.ts")]) {
  console.log(`\n=== examples/${program}\n`);
  execFileSync(process.execPath, ["--import", "tsx", join(import.meta.dirname, program)], {
    env,
    stdio: ["ignore", "inherit", "inherit"],
  });
}
