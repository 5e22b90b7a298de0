// Writes llms.txt, for coding assistants: the README and the manual's pages, in the README's order.
import { readFileSync, writeFileSync } from "node:fs";
import { join, posix } from "node:path";

const root = join(import.meta.dirname, "..");
const read = (path) => readFileSync(join(root, path), "utf8");

/** Tables lose their padding, and links lead from the package's root. */
const compact = (path) =>
  read(path)
    .replace(/^\|.*\|$/gm, (row) => row.replace(/ {2,}/g, " ").replace(/-{4,}/g, "---"))
    .replace(
      /\]\((?!https?:|#)([^)\s]+)\)/g,
      (_, link) => `](${posix.join(posix.dirname(path), link)})`,
    );

const manual = read("README.md").split("\n## Manual\n")[1];
const pages = new Set(["README.md", ...manual.match(/(?<=\]\()[\w-]+\/[\w/-]+\.md/g)]);
const text = [...pages].map((path) => `<!-- ${path} -->\n\n${compact(path)}`).join("\n");
writeFileSync(process.argv[2] ?? join(root, "llms.txt"), text);
