import { readFileSync, statSync } from "node:fs";
import { importsOf, inSource } from "./imports.js";

const cache = new Map();

/** The files that a file on disk imports. An editor keeps ESLint running while they change. */
function importedBy(file) {
  const changed = statSync(file, { throwIfNoEntry: false })?.mtimeMs;
  if (changed === undefined) return [];
  if (cache.get(file)?.changed !== changed) {
    const files = importsOf(file, readFileSync(file, "utf8")).flatMap((each) => each.file ?? []);
    cache.set(file, { changed, files });
  }
  return cache.get(file).files;
}

/** The shortest chain of imports from `start` to `goal`. `deadEnds` gathers files that have none. */
function chainTo(goal, start, deadEnds) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === goal) return chain;
    if (deadEnds.has(file)) continue;
    for (const next of importedBy(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  for (const file of chains.keys()) deadEnds.add(file);
}

/** Refuses a cycle of imports, also one of types alone, which the usual plugins let pass. */
export default {
  meta: { type: "problem", schema: [] },
  create: (context) => ({
    Program() {
      const { filename, sourceCode } = context;
      const deadEnds = new Set();
      for (const { file, loc } of importsOf(filename, sourceCode.text)) {
        const chain = file && chainTo(filename, file, deadEnds);
        if (!chain) continue;
        const cycle = [filename, ...chain].map(inSource).join(" → ");
        context.report({ loc, message: `These imports form a cycle: ${cycle}.` });
      }
    },
  }),
};
