import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { build } from "tsup";
import ts from "typescript";
import { afterAll, beforeAll, describe, expect, it } from "vitest";

const folder = fs.mkdtempSync(join(tmpdir(), "rxfabric-peers-"));
afterAll(() => fs.rmSync(folder, { recursive: true }));

beforeAll(async () => {
  await build({
    config: false,
    entry: { sqlite: "src/stores/sqlite/index.ts", postgres: "src/stores/postgres/index.ts" },
    format: ["esm", "cjs"],
    splitting: true,
    silent: true,
    outDir: join(folder, "bare"),
  });
  fs.writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  fs.cpSync(join(folder, "bare"), join(folder, "equipped"), { recursive: true });
  fs.symlinkSync(resolve("node_modules"), join(folder, "equipped", "node_modules"), "junction");
}, 60_000);

describe.each(["js", "cjs"])("the .%s build", (extension) => {
  function open(project: string, entry: string, location: string) {
    const script = `import("./${entry}.${extension}")
      .then((entry) => entry.${entry}Store(${JSON.stringify(location)}))
      .then((store) => store.close().then(() => "opened"), (error) => error.code + " " + error.message)
      .then(console.log)`;
    const options = { cwd: join(folder, project), env: { ...process.env, NODE_PATH: "" } };
    return String(execFileSync(process.execPath, ["-e", script], options)).trim();
  }
  const nowhere = `postgres:///runs?host=${encodeURIComponent(folder)}`;

  it("loads libsql and pg", () => {
    expect(open("equipped", "sqlite", "runs.db")).toBe("opened");
    expect(open("equipped", "postgres", nowhere)).toMatch(/^STORE_FAILED .*connect ENOENT/);
  });

  it("says how to install a missing one", () => {
    expect(open("bare", "sqlite", "runs.db")).toMatch(/^MISSING_PACKAGE .*npm install libsql$/);
    expect(open("bare", "postgres", nowhere)).toMatch(/^MISSING_PACKAGE .*npm install pg$/);
  });
});

it("types postgresStore to take a pg.Pool, and not a pg.Client", () => {
  const file = join(folder, "equipped", "user.ts");
  fs.writeFileSync(
    file,
    `import pg from "pg";
    import { postgresStore } from ${JSON.stringify(resolve("src/stores/postgres"))};
    void postgresStore(new pg.Pool());
    // @ts-expect-error
    void postgresStore(new pg.Client());`,
  );
  const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, resolve("."));
  const program = ts.createProgram([file], options);
  const errors = program.getSemanticDiagnostics(program.getSourceFile(file));
  expect(errors.map((error) => error.messageText)).toEqual([]);
});
