import { planOf } from "../api/graph.js";
import type { Plan } from "../plan/plan.js";
import { GraphError } from "../shared/graph-error.js";
import { quote, sketch } from "../shared/wording.js";

const NUMBERED = /^v?\d+([.-]\d+)*$/;

export const versionOf = ({ settings }: Plan): string | undefined => settings.version?.toString();

/** The plans of the option `previous`, checked against the newest, and the oldest first. */
export function olderPlans(newest: Plan, previous: readonly unknown[] = []): Plan[] {
  if (previous.length === 0) return [];
  if (versionOf(newest) === undefined)
    throw refusal("the graph that replaces them needs a version: build({ name, version: 2 }).");
  const plans = Array.from(previous, planIn);
  const versions = new Set([versionOf(newest)]);
  for (const plan of plans) {
    const version = versionOf(plan);
    if (plan.settings.name !== newest.settings.name) {
      throw refusal(
        `a graph with ${nameOf(plan)} is no version of one with ${nameOf(newest)}. Build both with the same name.`,
      );
    }
    if (versions.has(version)) {
      const same = version === undefined ? "no version" : `the version ${quote(version)}`;
      throw refusal(`two graphs have ${same}. Give each its own: build({ name, version }).`);
    }
    versions.add(version);
  }
  return oldestFirst(plans);
}

/** A graph without a version came before all others. Versions that are not numbers keep their order. */
function oldestFirst(plans: readonly Plan[]): Plan[] {
  const versioned = plans.filter((plan) => versionOf(plan) !== undefined);
  if (versioned.every((plan) => NUMBERED.test(versionOf(plan)!)))
    versioned.sort((a, b) => versionOf(a)!.localeCompare(versionOf(b)!, "en", { numeric: true }));
  return [...plans.filter((plan) => versionOf(plan) === undefined), ...versioned];
}

function planIn(graph: unknown, at: number): Plan {
  try {
    return planOf(graph);
  } catch {
    throw refusal(`item ${at} must be the result of build(), but is ${sketch(graph)}.`);
  }
}

const nameOf = ({ settings: { name } }: Plan): string =>
  name === undefined ? "no name" : `the name ${quote(name)}`;

const refusal = (why: string): GraphError => new GraphError("INVALID_OPTION", `previous: ${why}`);
