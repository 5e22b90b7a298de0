// The text that names one case: a hash of the graph, and a hash for each deviation. A deviation is known by what
// it is and not by its number, so the text still fits when the code of a node has been mended.
import { FIRST_KEY, stir } from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import { GraphError } from "../../shared/graph-error.js";
import { hex } from "../../shared/hex.js";
import { expect } from "../../shared/options.js";
import { laneNames } from "../lane-name.js";
import type { ChoicePoint, Chooser, Path } from "./path.js";

export const anOnly = expect(
  "the only of a failure",
  (text) => typeof text === "string" && /^[\da-f]{8}(-[\da-f]{8})*$/.test(text),
);

const hashOf = (text: string): string =>
  hex(Array.from(text, (sign) => sign.codePointAt(0)!).reduce(stir, FIRST_KEY).low);

const hashOfGraph = (plan: Plan): string => hashOf(JSON.stringify(laneNames(plan).sort()));

/** Gives the hashes of each choice point's choices, for the choice points of one run in their order. */
function choiceHasher(): (point: ChoicePoint) => string[] {
  const counts = new Map<string, number>();
  return ({ choices }) =>
    choices.map(({ id }) => {
      counts.set(id, (counts.get(id) ?? 0) + 1);
      return hashOf(`${counts.get(id)} ${id}`);
    });
}

export function onlyOf(plan: Plan, { points, deviations }: Path): string {
  const hashes = points.map(choiceHasher());
  return [hashOfGraph(plan), ...deviations.map(({ at, choice }) => hashes[at]![choice])].join("-");
}

/** `confirm` throws unless the run has taken every deviation, and ended. */
export function readOnly(
  plan: Plan,
  only: string,
): { chooser: Chooser; confirm(hasEnded: boolean): void } {
  const [graph, ...left] = only.split("-");
  if (graph !== hashOfGraph(plan)) throw refusal("is from another graph");
  const hashesOf = choiceHasher();
  return {
    chooser(point) {
      const choice = hashesOf(point).indexOf(left[0]!);
      if (choice >= 0) left.shift();
      return Math.max(choice, 0);
    },
    confirm(hasEnded) {
      if (left.length > 0 || !hasEnded)
        throw refusal("names a case that this graph and input do not lead to");
    },
  };
}

const refusal = (why: string): GraphError =>
  new GraphError("INVALID_OPTION", `explore(): the option only ${why}. Explore again without it.`);
