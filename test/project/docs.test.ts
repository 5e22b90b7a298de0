import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import ts from "typescript";
import { describe, expect, it } from "vitest";
import { extensionOf, pages, read, root, samplesOf } from "./samples.js";

const withSamples = pages.filter((page) => samplesOf(page).length > 0);

const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );

function castsIn(code, extension) {
  const casts = [];
  const visit = (node) => {
    const isCast = ts.isAssertionExpression(node) && !ts.isConstTypeReference(node.type);
    if (isCast || node.kind === ts.SyntaxKind.AnyKeyword)
      casts.push(code.slice(node.pos, node.end));
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(`sample.${extension}`, code, ts.ScriptTarget.Latest));
  return casts;
}

describe("the manual", () => {
  it.each(pages)("has no code that escapes being compiled and run: %s", (page) => {
    expect(read(page)).not.toMatch(/```(jsx?\b|javascript|typescript|tsx?\b(?!\n))/);
  });

  it.each(withSamples)("needs no cast: %s", (page) => {
    const code = samplesOf(page).join("\n");
    expect(castsIn(code, extensionOf(page))).toEqual([]);
    expect(code).not.toMatch(/@ts-(ignore|nocheck)/);
  });

  it.each([...pages, "CHANGELOG.md"])("has links that lead somewhere: %s", (page) => {
    const links = [...read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)/g)];
    const broken = links.filter(([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(join(root, target)) || (anchor && !anchorsOf(target).includes(anchor));
    });
    expect(broken.map(([link]) => link)).toEqual([]);
  });

  it("lists every page in the README", () => {
    expect(pages.slice(1).filter((page) => !read("README.md").includes(`(${page})`))).toEqual([]);
  });

  it("explains every error code, and no other", () => {
    const codes = (text, pattern) => [...text.matchAll(pattern)].map(([, code]) => code).sort();
    expect(codes(read("docs/errors.md"), /^\| `([A-Z_]+)`/gm)).toEqual(
      codes(read("src/shared/graph-error.ts"), /^ {2}\| "([A-Z_]+)"/gm),
    );
  });
});
