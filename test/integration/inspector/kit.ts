import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { read, root, run } from "../../project/samples.js";
import { startPostgres } from "../servers.js";

const MODULES = ["shop.ts", "troubled.ts", "accounts.ts", "orders.ts", "helper.ts"];
const PEERS = ["rxjs", "zod", "libsql", "pg"];
const FOR_THE_DESK = [
  "ai",
  "@ai-sdk/anthropic",
  "@ai-sdk/openai-compatible",
  "@ai-sdk/mcp",
  "@modelcontextprotocol/sdk",
  "tsx",
];
/** Without a key, the desk uses its scripted model. */
const env = { ...process.env, ANTHROPIC_API_KEY: "", OPENAI_API_KEY: "" };

/** Installs the packed package in an empty project, and gives ways to run its command there. */
export function useProject() {
  const home = mkdtempSync(join(tmpdir(), "rxfabric-inspector-"));
  beforeAll(async () => {
    await run("npm", ["pack", "--pack-destination", home]);
    const tarball = `./${readdirSync(home)[0]}`;
    writeFileSync(join(home, "package.json"), '{ "type": "module" }');
    const { devDependencies } = JSON.parse(read("package.json"));
    const peers = [...PEERS, ...FOR_THE_DESK].map((name) => `${name}@${devDependencies[name]}`);
    await run("npm", ["install", "--prefer-offline", "--no-audit", tarball, ...peers], {
      cwd: home,
    });
  }, 600_000);
  afterAll(() => rmSync(home, { recursive: true }));
  return () => workspaceIn(home);
}

/** A folder of a test's own in the project, with the modules in it. */
export function workspaceIn(home) {
  const cwd = mkdtempSync(join(home, "test-"));
  for (const name of MODULES) cpSync(join(import.meta.dirname, name), join(cwd, name));

  /** Resolves with the `url` that the command prints, or with its exit `code` and `output`. */
  async function command(...args) {
    const child = spawn(join(home, "node_modules/.bin/rxfabric"), args, { cwd, env });
    const closed = once(child, "close");
    const stop = async () => (child.kill(), closed);
    onTestFinished(async () => void (child.kill("SIGKILL"), await closed));
    let output = "";
    const printed = new Promise((resolve) => {
      for (const stream of [child.stdout, child.stderr]) {
        stream.on("data", (text) => {
          const [url] = /http:\/\/127\S+/.exec((output += text)) ?? [];
          if (url)
            resolve({
              url,
              stop,
              printed: () => output,
              call: (name, body) => call(url, name, body),
            });
        });
      }
    });
    return Promise.race([printed, closed.then(([code]) => ({ code, output }))]);
  }

  const path = (name) => join(cwd, name);
  const write = (name, text = "") => writeFileSync(path(name), text);
  return { cwd, path, write, command, inspect: (...args) => command("inspect", ...args) };
}

/**
 * For each kind of store, a `workspace` whose inspector is on a new one of that kind. Its
 * `openStore` opens the same store in the test's process.
 */
export function useStores(workspace) {
  let server;
  beforeAll(async () => void (server = await startPostgres({ fsync: "off" })));
  afterAll(() => server?.stop());
  let count = 0;

  function on(space, args, open) {
    async function openStore() {
      const store = await open();
      onTestFinished(() => store.close());
      return store;
    }
    async function inspect(...files) {
      await (await open()).close();
      return space.inspect(...files, ...args);
    }
    return { ...space, openStore, inspect };
  }
  return {
    SQLite(space = workspace()) {
      return on(space, ["--store", "runs.db"], () => sqliteStore(space.path("runs.db")));
    },
    Postgres(schema = `test_${++count}`) {
      const args = ["--store", server.url, "--schema", schema];
      return on(workspace(), args, () => postgresStore(server.url, { schema }));
    },
  };
}

async function call(url, name, body = {}) {
  const response = await fetch(url.split("#")[0].replace("/?", `/api/${name}?`), {
    method: "POST",
    body: JSON.stringify(body),
  });
  const { result, fault } = await response.json();
  if (fault) throw new Error(fault.message);
  return result;
}

export const runVitest = (cwd) =>
  run(process.execPath, [join(root, "node_modules/vitest/vitest.mjs"), "run"], {
    cwd,
    env: { ...env, NO_COLOR: "1" },
  });

export const eventually = (look) => expect.poll(look, { timeout: 20_000 });

/** The texts of all that a selector finds, once they pass the assertion that follows. */
export const texts = (page, selector) => eventually(() => page.locator(selector).allTextContents());

export const textOf = (page, selector) =>
  eventually(async () => (await page.locator(selector).allTextContents()).join("\n"));

export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();

export const STEPS = "#steps [role=option] code";
export const ROWS = "nav li strong";

export const statusOf = (page) => texts(page, "h1 .badge");

export const field = (page, name) => page.locator(`form [name=${name}]`);

export const chooseStep = (page, name) =>
  page.locator(STEPS).getByText(name, { exact: true }).first().click();

/** The text of the details' sections with this title. */
export const sectionOf = (page, title) =>
  textOf(page, `#details .section:has(> h3:text-is("${title}"))`);

/** Saves the run on the page as a fixture, with its test, and gives the recording's name. */
export async function saveFixture(page, { path, write }) {
  await press(page, "Save as fixture");
  const coming = page.waitForEvent("download");
  await page.getByRole("link", { name: "Download the recording" }).click();
  const download = await coming;
  const name = download.suggestedFilename();
  await download.saveAs(path(name));
  write(`${name}.test.ts`, await page.locator("dialog pre").textContent());
  return name;
}
