import { didYouMean, quote } from "../shared/wording.js";
import { isSubgraph, type Draft } from "./plan.js";

/**
 * The names along a path such as `billing/think`, or nothing if it leads to no node. A name may
 * itself hold a slash, and then comes before a subgraph's node of the same spelling.
 */
export function resolvePath({ nodes }: Draft, path: string): string[] | undefined {
  if (nodes.some(({ name }) => name === path)) return [path];
  for (const { name, body } of nodes) {
    if (!isSubgraph(body) || !path.startsWith(`${name}/`)) continue;
    const rest = resolvePath(body, path.slice(name.length + 1));
    if (rest) return [name, ...rest];
  }
  return undefined;
}

const pathsIn = ({ nodes }: Draft): string[] =>
  nodes.flatMap(({ name, body }) => [
    name,
    ...(isSubgraph(body) ? pathsIn(body).map((rest) => `${name}/${rest}`) : []),
  ]);

/** What to say of a path that leads to no node. */
export function unknownPath(graph: Draft, path: string): string {
  const paths = pathsIn(graph);
  const inner = paths.find((known) => known.endsWith(`/${path}`));
  const hint = inner ? ` Did you mean ${quote(inner)}?` : didYouMean(path, paths);
  return `unknown node ${quote(path)}.${hint}`;
}
