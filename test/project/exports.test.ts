import { join } from "node:path";
import ts from "typescript";
import { describe, expect, it } from "vitest";
import tsup from "../../tsup.config.js";
import { root } from "./samples.js";

const entries = Object.entries(tsup.entry).map(([name, path]) => [name, join(root, path)]);
const { config } = ts.readConfigFile(join(root, "tsconfig.json"), ts.sys.readFile);
const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
const program = ts.createProgram(
  entries.map(([, path]) => path),
  options,
);
const checker = program.getTypeChecker();

const exportsOf = (path) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path)));
const resolved = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;

describe("the public names", () => {
  it.each(entries)("of %s all have TSDoc", (_, path) => {
    const bare = exportsOf(path).filter(
      (symbol) => resolved(symbol).getDocumentationComment(checker).length === 0,
    );
    expect(bare.map(({ name }) => name)).toEqual([]);
  });

  // Programs depend on these. A name may join the list, and never leave it.
  it("are the listed ones", async () => {
    const lines = entries.flatMap(([entry, path]) =>
      exportsOf(path)
        .map(({ name }) => `${entry}: ${name}\n`)
        .sort(),
    );
    await expect(lines.join("")).toMatchFileSnapshot("exports.txt");
  });
});
