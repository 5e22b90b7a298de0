import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { afterAll, expect } from "vitest";

export const PATIENCE = { timeout: 90_000, interval: 50 };

/** Chromium logs each connection that breaks or fails while the server is down. */
export const WHILE_DOWN = /^Failed to load resource: net::ERR_/;

export const textsOf = (page, selector) =>
  expect.poll(() => page.locator(selector).allTextContents(), PATIENCE);
export const click = (page, name) => page.getByRole("button", { name, exact: true }).click();
export const reaches = (page, status) => page.locator(`[data-status=${status}]`).waitFor();

export async function write(page, text) {
  await page.getByLabel("Message", { exact: true }).fill(text);
  await click(page, "Send");
}

/** An example's server, which keeps its port and its database through restarts. It has no real key. */
export function useExample(program) {
  const folder = mkdtempSync(join(tmpdir(), "rxfabric-example-"));
  const example = {
    database: join(folder, "runs.db"),
    /** What it and its own children have printed. */
    printed: [],
    url: undefined,
    process: undefined,
    /** Resolves when its children, which share its output, have ended too. */
    ended: undefined,

    async start(more = {}) {
      const env = {
        ...process.env,
        ...{ ANTHROPIC_API_KEY: "", OPENAI_API_KEY: "", HOST: "127.0.0.1", WORD_MS: "10" },
        PORT: example.url ? new URL(example.url).port : "0",
        DATABASE: example.database,
        TSX_TSCONFIG_PATH: "examples/tsconfig.json",
        ...more,
      };
      const child = fork(program, { execArgv: ["--import", "tsx"], env, silent: true });
      example.process = child;
      example.ended = once(child, "close");
      example.url = await new Promise((resolve, reject) => {
        void example.ended.then(() => reject(new Error(example.printed.join("\n"))));
        for (const output of [child.stdout, child.stderr]) {
          createInterface(output).on("line", (line) => {
            example.printed.push(line);
            if (line.startsWith("Open ")) resolve(line.split(" ")[1]);
          });
        }
      });
    },
    async kill() {
      example.process?.kill("SIGKILL");
      await example.ended;
    },
    async restart(more?) {
      await example.kill();
      await example.start(more);
    },
    /** Gives an order to a test's own program around the example, and waits until it is carried out. */
    async tell(order) {
      example.process.send(order);
      await once(example.process, "message");
    },
  };
  afterAll(async () => {
    await example.kill();
    rmSync(folder, { recursive: true });
  });
  return example;
}
