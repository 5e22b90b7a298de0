import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import ts from "typescript";

function specifierOf(node) {
  if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) return node.moduleSpecifier;
  if (ts.isImportTypeNode(node)) return node.argument.literal;
  const isImportCall =
    ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword;
  return isImportCall ? node.arguments[0] : undefined;
}

function sourceOf(file) {
  const plain = file.replace(/\.js$/, ".ts");
  return existsSync(`${plain}x`) ? `${plain}x` : plain;
}

/**
 * Every import of a file, of types too: its `name` as written, its `loc` for a report, and unless it
 * names a package, the `file` that it leads to.
 */
export function importsOf(path, text) {
  const source = ts.createSourceFile(path, text, ts.ScriptTarget.Latest);
  const imports = [];
  const visit = (node) => {
    const specifier = specifierOf(node);
    if (specifier && ts.isStringLiteralLike(specifier)) {
      const name = specifier.text;
      const { line, character } = source.getLineAndCharacterOfPosition(specifier.getStart(source));
      const file = name.startsWith(".") ? sourceOf(resolve(dirname(path), name)) : undefined;
      imports.push({ name, file, loc: { line: line + 1, column: character } });
    }
    ts.forEachChild(node, visit);
  };
  visit(source);
  return imports;
}

/** A file's path from src/ on, with forward slashes. */
export const inSource = (file) => file.replaceAll("\\", "/").split("/src/").at(-1);
