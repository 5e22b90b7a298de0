import { importsOf, inSource } from "./imports.js";

/** The longest name that covers `path`: the file itself, or a folder, which ends in a slash. */
const closest = (names, path) =>
  names
    .filter((name) => (name.endsWith("/") ? path.startsWith(name) : path === name))
    .sort((a, b) => b.length - a.length)[0];

/**
 * Takes a table from each part of src/ to the other parts and the packages that it may import. A part
 * may always import its own files.
 */
export default {
  meta: { type: "problem", schema: [{ type: "object" }] },
  create: (context) => ({
    Program(node) {
      const [table] = context.options;
      const partOf = (file) => closest(Object.keys(table), inSource(file));
      const part = partOf(context.filename);
      if (!part) {
        return context.report({ node, message: "Give this file a layer in eslint.config.js." });
      }
      const { parts = [], packages = [] } = table[part];
      const isAllowed = ({ name, file }) =>
        file
          ? partOf(file) === part || closest(parts, inSource(file))
          : packages.includes(name.startsWith("node:") ? "node:" : name);

      for (const each of importsOf(context.filename, context.sourceCode.text)) {
        if (isAllowed(each)) continue;
        const allowed = [...parts, ...packages].join(", ") || "its own files";
        const message = `src/${part} may not import "${each.name}", only: ${allowed}.`;
        context.report({ loc: each.loc, message });
      }
    },
  }),
};
