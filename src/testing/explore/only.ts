// The text that names one case: a mark of the graph, and a mark for each turn. A turn is known by what
// it is and not by its number, so the text still fits when the code of a node has been mended.
import { FIRST_KEY, stir } from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import { GraphError } from "../../shared/graph-error.js";
import { hex } from "../../shared/hex.js";
import { expect } from "../../shared/options.js";
import { laneNames } from "../lane-name.js";
import type { Fork, Guide, Path } from "./path.js";

export const anOnly = expect(
  "the only of a failure",
  (text) => typeof text === "string" && /^[\da-f]{8}(-[\da-f]{8})*$/.test(text),
);

const markOf = (text: string): string =>
  hex(Array.from(text, (sign) => sign.codePointAt(0)!).reduce(stir, FIRST_KEY).low);

const markOfGraph = (plan: Plan): string => markOf(JSON.stringify(laneNames(plan).sort()));

/** Gives the marks of each fork's ways, for the forks of one run in their order. */
function marker(): (fork: Fork) => string[] {
  const counts = new Map<string, number>();
  return ({ ways }) =>
    ways.map(({ id }) => {
      counts.set(id, (counts.get(id) ?? 0) + 1);
      return markOf(`${counts.get(id)} ${id}`);
    });
}

export function onlyOf(plan: Plan, { forks, turns }: Path): string {
  const marks = forks.map(marker());
  return [markOfGraph(plan), ...turns.map(({ at, way }) => marks[at]![way])].join("-");
}

/** `confirm` throws unless the run has taken every turn, and ended. */
export function readOnly(
  plan: Plan,
  only: string,
): { guide: Guide; confirm(hasEnded: boolean): void } {
  const [graph, ...left] = only.split("-");
  if (graph !== markOfGraph(plan)) throw refusal("is from another graph");
  const marksOf = marker();
  return {
    guide(fork) {
      const way = marksOf(fork).indexOf(left[0]!);
      if (way >= 0) left.shift();
      return Math.max(way, 0);
    },
    confirm(hasEnded) {
      if (left.length > 0 || !hasEnded)
        throw refusal("names a case that this graph and input do not lead to");
    },
  };
}

const refusal = (why: string): GraphError =>
  new GraphError("INVALID_OPTION", `explore(): the option only ${why}. Explore again without it.`);
