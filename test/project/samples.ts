import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";

export const root = join(import.meta.dirname, "../..");

const pagesIn = (folder: string) =>
  readdirSync(join(root, folder))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `${folder}/${name}`);

export const pages = ["README.md", ...["docs", "docs/internals", "examples"].flatMap(pagesIn)];

export const read = (path: string) => readFileSync(join(root, path), "utf8");

/** A page's `ts` and `tsx` blocks, in order. Together they are one program. */
export const samplesOf = (page: string) =>
  [...read(page).matchAll(/^ *```tsx?\n(.*?)^ *```$/gms)].map(([, code]) => code);

/** Its samples are the files of a project, which the integration suite makes from the packed package. */
export const TUTORIAL = "docs/tutorial.md";

/** JSX changes how `<` is read, so only a page that has some is compiled with it. */
export const extensionOf = (page: string) => (/^ *```tsx$/m.test(read(page)) ? "tsx" : "ts");

/** Runs a command, and on failure shows what it printed. */
export async function run(command: string, args: string[], options = {}) {
  try {
    const { stdout } = await promisify(execFile)(command, args, {
      cwd: root,
      maxBuffer: 2 ** 26,
      ...options,
    });
    return String(stdout);
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
  }
}

/** Inside the checkout, where a program finds its packages. */
function newFolder() {
  mkdirSync(join(root, ".tmp"), { recursive: true });
  return mkdtempSync(join(root, ".tmp/samples-"));
}

/** Runs a program in this process, and gives its exports. */
export async function importProgram(code: string) {
  const folder = newFolder();
  const file = join(folder, "program.ts");
  writeFileSync(file, code);
  return import(file).finally(() => rmSync(folder, { recursive: true }));
}

/** These pages' agents would serve for ever, so each is asked once and then closed. */
const ENDINGS = {
  "README.md": `
    assert.deepEqual(await (await handler(new Request("http://localhost/api/chat/new"))).json(), []);
    await runs.close();`,
  "docs/chat.md": `
    import assert from "node:assert/strict";
    import { customProvider } from "ai";
    import { scriptedModel } from "rxfabric/testing";
    const model = scriptedModel({ refund: { orderId: "A-1" } }, "Done.");
    globalThis.AI_SDK_DEFAULT_PROVIDER = customProvider({
      languageModels: { "anthropic/claude-haiku-4.5": model },
    });
    const client = agUiClient({
      url: "http://localhost/api/ag-ui",
      threadId: "ticket-7",
      fetch: (url, init) => handler(new Request(url, init)),
    });
    await askForRefund(client);
    assert.deepEqual(client.messages.slice(-2).map(({ content }) => content), ["Refunded A-1", "Done."]);
    await runs.close();`,
};

/** A sample that is to be copied alone may repeat an earlier one's import. */
function programOf(page: string) {
  const lines = [...samplesOf(page), ENDINGS[page] ?? "export {};"].join("\n").split("\n");
  const isRepeat = (line, at) => /^import .*;$/.test(line) && lines.indexOf(line) < at;
  return lines.filter((line, at) => !isRepeat(line, at)).join("\n");
}

/** Writes each page's program to a file. */
export function writePrograms(chosen: string[]) {
  const folder = newFolder();
  const fileOf = (page: string) =>
    join(folder, `${page.replaceAll("/", "-")}.${extensionOf(page)}`);
  for (const page of chosen) writeFileSync(fileOf(page), programOf(page));
  const tsconfig = { extends: join(root, "tsconfig.json"), include: ["*.ts", "*.tsx"] };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(tsconfig));

  return {
    compile: () => run("npx", ["tsc", "-p", folder]),
    execute: (page: string, env = {}) =>
      run(process.execPath, ["--import", "tsx", fileOf(page)], {
        cwd: mkdtempSync(join(folder, "cwd-")),
        env: { ...process.env, TSX_TSCONFIG_PATH: join(root, "tsconfig.json"), ...env },
      }),
    remove: () => rmSync(folder, { recursive: true }),
  };
}
