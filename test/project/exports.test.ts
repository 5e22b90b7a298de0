import { join } from "node:path";
import { format } from "prettier";
import ts from "typescript";
import { describe, expect, it } from "vitest";
import tsup from "../../tsup.config.js";
import { pages, read, root } from "./samples.js";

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

const summaryOf = (symbol) =>
  ts
    .displayPartsToString(resolved(symbol).getDocumentationComment(checker))
    .split("\n\n")[0]
    .replace(/\{@link (\w+) ?\}/g, "`$1`")
    .replaceAll("\n", " ")
    .replaceAll("|", "\\|");

const isValue = (symbol) => (resolved(symbol).flags & ts.SymbolFlags.Value) !== 0;

describe("the manual", () => {
  const guides = pages.filter((page) => page !== "docs/reference.md");
  /** Every word that a guide sets as code. */
  const shown = new Set(
    guides
      .flatMap((page) => read(page).match(/```[^]*?```|`[^`]+`/g) ?? [])
      .flatMap((code) => code.match(/[\w$]+/g)),
  );
  const all = entries.flatMap(([, path]) => exportsOf(path));

  it("lists every export with its TSDoc", async () => {
    const sections = entries.map(([entry, path]) => {
      const symbols = exportsOf(path).toSorted(
        (a, b) => isValue(b) - isValue(a) || (a.name < b.name ? -1 : 1),
      );
      const rows = symbols.map(
        (symbol) =>
          `| ${isValue(symbol) ? "" : "type "}\`${symbol.name}\` | ${summaryOf(symbol)} |`,
      );
      return [
        `## rxfabric${entry === "index" ? "" : `/${entry}`}`,
        "",
        "| Name | Is |",
        "|-|-|",
        ...rows,
      ].join("\n");
    });
    const lead =
      "Look here for what each entry exports.\n\nThe page is made from the TSDoc, which your editor shows in full.";
    const page = await format(["# Exports", lead, ...sections].join("\n\n"), {
      parser: "markdown",
    });
    await expect(page).toMatchFileSnapshot(join(root, "docs/reference.md"));
  });

  it("explains every function and constant in a guide", () => {
    expect(
      all.filter((symbol) => isValue(symbol) && !shown.has(symbol.name)).map(({ name }) => name),
    ).toEqual([]);
  });

  it("explains every option in a guide", () => {
    const options = all
      .filter(({ name }) => name.endsWith("Options"))
      .flatMap((symbol) =>
        checker
          .getPropertiesOfType(checker.getDeclaredTypeOfSymbol(resolved(symbol)))
          .map(({ name }) => [symbol.name, name]),
      );
    expect(options.length).toBeGreaterThan(100);
    expect(options.filter(([, name]) => !shown.has(name)).map((pair) => pair.join("."))).toEqual(
      [],
    );
  });

  it("has an example in the TSDoc of every function", () => {
    const isFunction = (symbol) =>
      checker.getTypeOfSymbol(resolved(symbol)).getCallSignatures().length > 0;
    const hasExample = (symbol) =>
      resolved(symbol)
        .getJsDocTags(checker)
        .some(({ name }) => name === "example");
    expect(
      all
        .filter((symbol) => isValue(symbol) && isFunction(symbol) && !hasExample(symbol))
        .map(({ name }) => name),
    ).toEqual([]);
  });
});
