import { planOf } from "../api/graph.js";
import { PLAN } from "../plan/plan.js";
import { aFunction, checkOptions, expect, required } from "../shared/options.js";
import { didYouMean, quote, sketch } from "../shared/wording.js";
import type { Registry } from "./data.js";
import type { Defects, Path } from "./defects.js";

export type Section = keyof Registry;

/** A module's namespace will do as well as a plain object. */
const allOf = (wants: string, accepts: (member: unknown) => boolean) =>
  expect(
    `an object of ${wants}, by name`,
    (section) =>
      typeof section === "object" &&
      section !== null &&
      !Array.isArray(section) &&
      Object.values(section).every(accepts),
  );

const REGISTRY = {
  states: required(allOf("results of defineState()", (state) => "slots" in Object(state))),
  functions: allOf("functions", aFunction.accepts),
  graphs: allOf("built graphs", (graph) => PLAN in Object(graph)),
};

/** Looks up a registry by name, and by value. A graph is held as its plan. */
export class Names {
  private readonly sections: Record<Section, Map<string, unknown>>;
  private readonly byValue = new Map<unknown, string>();

  constructor(registry: Registry) {
    checkOptions("The registry", registry, REGISTRY);
    const { states, functions = {}, graphs = {} } = registry;
    this.sections = {
      states: new Map(Object.entries(states)),
      functions: new Map(Object.entries(functions)),
      graphs: new Map(Object.entries(graphs).map(([name, graph]) => [name, planOf(graph)])),
    };
    // In reverse, so that a value with two names is dumped under the first.
    for (const section of Object.values(this.sections)) {
      for (const [name, value] of [...section].reverse()) this.byValue.set(value, name);
    }
  }

  in(section: Section): string[] {
    return [...this.sections[section].keys()];
  }

  has(section: Section, name: string): boolean {
    return this.sections[section].has(name);
  }

  /** Nothing, and a defect, if the registry lacks it. */
  find(section: Section, name: unknown, path: Path, defects: Defects): unknown {
    if (typeof name !== "string") {
      defects.add(path, `expected a name from the registry's ${section}, but got ${sketch(name)}.`);
      return undefined;
    }
    if (this.has(section, name)) return this.sections[section].get(name);
    const hint = defects.wantsHints ? didYouMean(name, this.in(section)) : "";
    const shown = name.length > 200 ? sketch(name) : quote(name);
    defects.add(path, `the registry's ${section} have no ${shown}.${hint}`);
    return undefined;
  }

  nameOf(section: Section, value: unknown, path: Path, defects: Defects): string | undefined {
    const name = this.byValue.get(value);
    if (name === undefined)
      defects.add(path, `this is not in the registry. Add it to its ${section}.`);
    return name;
  }
}
