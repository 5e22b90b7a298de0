import { isSubgraph, type Plan } from "../plan/plan.js";
import { quote } from "../shared/wording.js";

/** `a`, or `outer/inner/a`. A name that could be misread is quoted, so that no two nodes share one. */
export const laneName = (path: readonly string[], node: string): string =>
  [...path, node].map((name) => (/^"|\//.test(name) ? quote(name) : name)).join("/");

export const laneNames = ({ nodes }: Plan, path: readonly string[] = []): string[] =>
  nodes.flatMap(({ name, body }) => [
    laneName(path, name),
    ...(isSubgraph(body) ? laneNames(body, [...path, name]) : []),
  ]);
