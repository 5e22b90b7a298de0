import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { ESLint } from "eslint";
import { afterAll, beforeAll, expect, test } from "vitest";
import { root } from "../../project/samples.js";

/** A file of src/, and a file or package that it imports. A folder stands for any file in it. */
const REFUSED = [
  ["shared/", "state/"],
  ["state/", "plan/"],
  ["state/", "rxjs"],
  ["plan/", "engine/index.ts"],
  ["engine/run/", "api/"],
  ["engine/run/", "node:fs"],
  ["engine/run/", "rxjs/internal/Subscriber"],
  ["api/", "durable/"],
  ["index.ts", "durable/"],
  ["durable/", "stores/"],
  ["draw/", "testing/"],

  ["engine/rx/", "engine/model/"],
  ["engine/model/", "engine/step/"],
  ["engine/joins/", "engine/step/"],
  ["engine/step/", "engine/joins/"],
  ["engine/step/", "engine/policy/"],
  ["engine/policy/", "engine/routing/"],
  ["engine/routing/", "engine/policy/"],
  ["engine/routing/", "engine/run/"],
  ["engine/run/", "engine/index.ts"],
  ["api/", "engine/run/"],
  ["durable/replay/", "engine/step/"],
  ["testing/", "engine/model/"],

  ["durable/errors.ts", "durable/store/"],
  ["durable/store/", "durable/format/"],
  ["durable/format/", "durable/journal/"],
  ["durable/journal/", "durable/replay/"],
  ["durable/replay/", "durable/read/"],
  ["durable/read/", "durable/client/"],
  ["durable/read/", "durable/options.ts"],
  ["durable/client/", "durable/executor/"],
  ["durable/executor/", "durable/workers.ts"],
  ["bullmq/", "durable/store/"],
  ["bullmq/", "durable/options.ts"],
  ["stores/", "durable/journal/"],
];

const ALLOWED = [
  ["state/", "state/"],
  ["state/", "immer"],
  ["engine/model/", "engine/rx/"],
  ["engine/run/", "engine/joins/"],
  ["engine/index.ts", "engine/run/"],
  ["api/", "engine/index.ts"],
  ["durable/store/", "durable/errors.ts"],
  ["durable/client/", "durable/options.ts"],
  ["durable/executor/", "durable/options.ts"],
  ["durable/workers.ts", "durable/options.ts"],
  ["durable/", "durable/executor/"],
  ["bullmq/", "durable/workers.ts"],
  ["stores/", "durable/store/"],
  ["stores/", "durable/errors.ts"],
  ["stores/", "node:fs"],
];

const FILES = {
  "shared/egg.ts": `import type { Hen } from "./hen.js"; export type Egg = { from: Hen };`,
  "shared/hen.ts": `export type { Chick as Hen } from "./chick.js";`,
  "shared/chick.ts": `export type Chick = { from: import("./egg.js").Egg };`,
  "shared/farm.ts": `export * from "./egg.js"; export * from "./hen.js";`,
  "state/lazy.ts": `export const load = () => import("../plan/any.js");`,
  "unplaced/any.ts": `export {};`,
  "api/named.ts": `import { Subject } from "rxjs"; export class Mine extends Subject<1> {}`,
  "api/spaced.ts": `import * as rx from "rxjs"; export const Mine = class extends rx.Subscription {};`,
  "api/base.ts": `export { Observable as Base } from "rxjs";`,
  "api/hidden.ts": `import { Base } from "./base.js"; export class Mine extends Base<1> {}`,
  "api/own.ts": `class Subject {} export class Mine extends Subject {}`,
};

mkdirSync(join(root, ".tmp"), { recursive: true });
const project = mkdtempSync(join(root, ".tmp/lint-"));
const eslint = new ESLint({ cwd: project, overrideConfigFile: join(root, "eslint.config.js") });
const pathOf = (name) => join(project, "src", name);
const importerOf = (part) => (part.endsWith("/") ? `${part}importer.ts` : part);

beforeAll(() => {
  const importers = [...REFUSED, ...ALLOWED].map(([part]) => [importerOf(part), ""]);
  for (const [name, text] of [...importers, ...Object.entries(FILES)]) {
    mkdirSync(dirname(pathOf(name)), { recursive: true });
    writeFileSync(pathOf(name), text);
  }
  const compilerOptions = { module: "esnext", moduleResolution: "bundler", types: [] };
  writeFileSync(join(project, "tsconfig.json"), JSON.stringify({ compilerOptions }));
});
afterAll(() => rmSync(project, { recursive: true }));

async function lint(name, text = FILES[name]) {
  const [{ messages }] = await eslint.lintText(text, { filePath: pathOf(name) });
  return messages;
}

const rulesBrokenBy = async (name, text?) => (await lint(name, text)).map(({ ruleId }) => ruleId);

function importType(part, target) {
  const name = importerOf(part);
  const isFile = /\/$|\.ts$/.test(target);
  const file = target.replace(/\/$/, "/any.ts").replace(/\.ts$/, ".js");
  const from = isFile ? `./${relative(dirname(pathOf(name)), pathOf(file))}` : target;
  return rulesBrokenBy(name, `import type { A } from "${from}"; export type B = A[];`);
}

test.each(REFUSED)("%s may not import %s, even for a type", async (part, target) => {
  expect(await importType(part, target)).toEqual(["local/layers"]);
});

test.each(ALLOWED)("%s may import %s", async (part, target) => {
  expect(await importType(part, target)).toEqual([]);
});

test.each([
  ["an import() across layers", "state/lazy.ts", ["local/layers"]],
  ["a folder with no layer", "unplaced/any.ts", ["local/layers"]],
  ["a subclass of RxJS's Subject", "api/named.ts", ["local/no-rxjs-subclass"]],
  ["one through a namespace", "api/spaced.ts", ["local/no-rxjs-subclass"]],
  ["one through a re-export", "api/hidden.ts", ["local/no-rxjs-subclass"]],
  ["a subclass of our own class", "api/own.ts", []],
  ["a file that only leads into a cycle", "shared/farm.ts", []],
])("%s, in %s, breaks the rules %j", async (_, name, rules) => {
  expect(await rulesBrokenBy(name)).toEqual(rules);
});

test("a cycle of types alone is refused, and spelt out", async () => {
  expect(await lint("shared/egg.ts")).toMatchObject([
    {
      ruleId: "local/no-cycle",
      message: expect.stringContaining(
        "shared/egg.ts → shared/hen.ts → shared/chick.ts → shared/egg.ts",
      ),
    },
  ]);
});
