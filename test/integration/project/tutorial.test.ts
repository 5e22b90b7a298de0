import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { TUTORIAL, read, run, samplesOf } from "../../project/samples.js";
import { useBrowser } from "../browser.js";
import { freePort } from "../servers.js";

const text = read(TUTORIAL);
const files = [...text.matchAll(/^Save this as `(.+?)`:\n\n```\w+\n(.*?)^```$/gms)];
const [install, tryIt, startServer, check, inspect] = [
  ...text.matchAll(/^```sh\n(.*?)^```$/gms),
].map(([, commands]) => commands);

const folder = mkdtempSync(join(tmpdir(), "rxfabric-tutorial-"));
const cwd = join(folder, "shop");
const env = { ...process.env, npm_config_prefer_offline: "true" };
const shell = (commands) => run("bash", ["-ec", commands], { cwd, env });
// The page loses its connection while the server is stopped.
const open = useBrowser(/net::ERR_/);

/** Starts a command that prints an address, and goes on until Ctrl+C. */
async function start(command, more = {}) {
  const stdio = ["ignore", "pipe", "inherit"];
  const child = spawn("bash", ["-c", command], {
    cwd,
    env: { ...env, ...more },
    stdio,
    detached: true,
  });
  const closed = once(child, "close");
  let isStopped = false;
  const stop = async () => {
    if (!isStopped) process.kill(-child.pid, "SIGINT");
    isStopped = true;
    await closed;
  };
  onTestFinished(stop);
  const [url] = /http\S+/.exec(await Promise.race([once(child.stdout, "data"), closed]));
  return { url, stop };
}

beforeAll(async () => {
  await run("npm", ["pack", "--pack-destination", folder]);
  mkdirSync(cwd);
  await shell(install.replace("/path/to", folder));
  for (const [, name, code] of files) writeFileSync(join(cwd, name), code);
}, 600_000);
afterAll(() => rmSync(folder, { recursive: true }));

describe("the tutorial, followed in an empty folder", () => {
  it("names a file for every sample", () => {
    const sources = files.filter(([, name]) => /\.tsx?$/.test(name)).map(([, , code]) => code);
    expect(sources).toEqual(samplesOf(TUTORIAL));
  });

  it("prints a reply as it grows", async () => {
    const lines = (await shell(tryIt)).trim().split("\n");
    expect(lines.slice(0, 3)).toEqual(["Hello", "Which", "Which order?"]);
    expect(lines.at(-1)).toBe("Which order? Its number is like A-17.");
  });

  it("passes its test, and compiles", async () => {
    expect(await shell(check)).toMatch(/pass 1\n.*fail 0/);
  });

  it("holds a chat across a reload and a restart, which the inspector then shows", async () => {
    const port = { PORT: String(await freePort()) };
    const server = await start(startServer, port);
    const page = await open(server.url);
    const say = async (message) => {
      await page.getByLabel("Message").fill(message);
      await page.keyboard.press("Enter");
    };

    await say("Hello");
    await page.getByText("Which").waitFor();
    await page.reload();
    await page.getByText("Which order? Its number is like A-17.").waitFor();

    await say("Please refund A-17");
    await page.getByRole("button", { name: "Approve" }).waitFor();
    await server.stop();
    await start(startServer, port);
    await page.getByRole("button", { name: "Approve" }).click();
    await page.getByText("Your money is on its way.").waitFor();
    expect(await page.locator("p:visible").allInnerTexts()).toEqual([
      "user: Hello",
      "assistant: Which order? Its number is like A-17.",
      "user: Please refund A-17",
      "tool: Refunded A-17.",
      "assistant: Your money is on its way.",
    ]);

    const inspector = await open((await start(inspect)).url);
    await expect.poll(() => inspector.locator(".run-link").count(), { timeout: 30_000 }).toBe(2);
  });
});
