import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

const root = join(import.meta.dirname, "../../..");

/** Starts the built inspector and Chromium, and lends `use` a page and the inspector's address. */
export async function withInspector(args, use, env = process.env) {
  const executablePath = process.env.PATH.split(delimiter)
    .flatMap((folder) => ["chromium", "chromium-browser"].map((name) => join(folder, name)))
    .find(existsSync);
  if (!executablePath) throw new Error("This needs Chromium. Install it, and put it on PATH.");

  const command = ["dist/inspector/cli.js", "inspect", ...args];
  const options = { cwd: root, env, stdio: ["ignore", "pipe", "inherit"] };
  const inspector = spawn(process.execPath, command, options);
  const exited = once(inspector, "exit");
  let browser;
  try {
    const [url] =
      /http\S+/.exec(await Promise.race([once(inspector.stdout, "data"), exited])) ?? [];
    if (!url) throw new Error("The inspector did not start. Has `npm run build` been run?");
    browser = await chromium.launch({ executablePath, args: ["--disable-gpu"] });
    return await use(await browser.newPage({ viewport: { width: 1400, height: 860 } }), url);
  } finally {
    await browser?.close();
    inspector.kill();
    await exited;
  }
}
