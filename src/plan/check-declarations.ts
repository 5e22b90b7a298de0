import type { Shape } from "../state/define-state.js";
import { DECLARE_ONCE, haveOtherRecipes } from "../state/shared-field.js";
import { isPlainObject } from "../shared/plain.js";
import { didYouMean, quote, sketch } from "../shared/wording.js";
import { END, START } from "./names.js";
import * as is from "../shared/options.js";
import {
  isSubgraph,
  type Defect,
  type Draft,
  type DraftLink,
  type DraftNode,
  type Plan,
  type PlanNode,
} from "./plan.js";

const aVersion = is.expect(
  "a number, or text of 1 to 128 characters with no control character",
  (version) =>
    Number.isFinite(version) ||
    (typeof version === "string" && /^[^\p{Cc}\p{Surrogate}]{1,128}$/u.test(version)),
);

const BUILD_OPTIONS = {
  name: is.aName,
  version: aVersion,
  autoConnectEnd: is.aBoolean,
  onStall: is.oneOf("error", "drop"),
  use: is.someMiddleware,
  nodeDefaults: is.expect("an object such as { timeout: 30_000 }", isPlainObject),
  ...is.LIMITS,
};

const NODE_OPTIONS = {
  actionMode: is.oneOf("any", "all", "latest", "settled"),
  multiInputMergeStrategy: is.expect(
    "an object with a function for each edge group",
    (value) => isPlainObject(value) && Object.values(value).every(is.aFunction.accepts),
  ),
  each: is.aBoolean,
  steerable: is.expect(
    "true, false or a function",
    (value) => is.aBoolean.accepts(value) || is.aFunction.accepts(value),
  ),
  input: is.aFunction,
  retry: is.expect("an object such as { count: 2 }", is.anObject.accepts),
  timeout: is.aTimeout,
  onError: is.aFunction,
  compensate: is.aFunction,
  concurrency: is.aLimit,
  use: is.someMiddleware,
};

const RETRY_OPTIONS = {
  count: is.required(is.aCount),
  delay: is.expect(
    `${is.aDelay.wants}, or a function`,
    (value) => is.aDelay.accepts(value) || is.aFunction.accepts(value),
  ),
  when: is.aFunction,
};

const EDGE_OPTIONS = { group: is.aName, stateFilter: is.aFunction };

const CONDITION_OPTIONS = {
  group: is.aName,
  possibleTargets: is.required(
    is.expect(
      "a list of every name that the router can return",
      (value) => Array.isArray(value) && value.length > 0,
    ),
  ),
};

/** A write and a merge recurse through the graphs around them, and must fit on the stack. */
const MAX_DEPTH = 1000;

/** Suggesting a name searches all of them, so only the first few unknown names get one. */
const MAX_SUGGESTIONS = 20;

/** The defects that each declaration has by itself: names, options, a subgraph's fields. */
export function declarationDefects(
  { shape, nodes, links, settings }: Draft,
  byName: ReadonlyMap<string, PlanNode>,
): Defect[] {
  const defects: Defect[] = buildDefects(settings).map((text) => ({ text }));
  const misnamed = new Set<string>();
  nodes.forEach((node, index) => {
    if (byName.get(node.name)?.index !== index) {
      misnamed.add(node.name);
      defects.push({ text: nameDefect(node.name), list: "nodes", index });
    }
    for (const text of nodeDefects(node, shape)) defects.push({ text, list: "nodes", index });
  });
  const isKnown = (name: string) => byName.has(name) || misnamed.has(name);
  let suggestions = 0;
  const hint = (name: unknown) => {
    if (typeof name !== "string" || suggestions === MAX_SUGGESTIONS) return "";
    suggestions++;
    return didYouMean(name, nodes.map((node) => node.name).filter(is.aName.accepts));
  };
  links.forEach((link, index) => {
    for (const text of linkDefects(link, isKnown, hint))
      defects.push({ text, list: "links", index });
  });
  if (!links.some(({ source }) => source === START)) {
    defects.push({
      text: `The graph has no entry point. Call setEntryPoint(name), or add an edge from "${START}".`,
    });
  }
  return defects;
}

function buildDefects(settings: Draft["settings"]): string[] {
  const defects = is.optionFaults(() => "build()", settings, BUILD_OPTIONS);
  const defaults = settings?.nodeDefaults;
  if (!isPlainObject(defaults)) return defects;
  const where = () => "build(), nodeDefaults";
  const { retry, timeout } = NODE_OPTIONS;
  return defects.concat(
    is.optionFaults(where, defaults, { retry, timeout }),
    retryDefects(where, defaults.retry),
  );
}

const retryDefects = (where: () => string, retry: unknown): string[] =>
  is.anObject.accepts(retry)
    ? is.optionFaults(() => `${where()}, retry`, retry, RETRY_OPTIONS)
    : [];

const shown = (name: unknown): string => (typeof name === "string" ? quote(name) : sketch(name));

/** Why a node did not get its name. */
function nameDefect(name: string): string {
  if (!is.aName.accepts(name)) return `A node's name must be ${is.aName.wants}: ${shown(name)}.`;
  if (name === START || name === END)
    return `The name ${quote(name)} is reserved. Rename the node.`;
  return `Node ${quote(name)} is a duplicate. Rename one of the two.`;
}

function nodeDefects({ name, body, settings }: DraftNode, shape: Shape): string[] {
  const where = () => `Node ${shown(name)}`;
  const defects = is
    .optionFaults(where, settings, NODE_OPTIONS)
    .concat(retryDefects(where, settings?.retry));
  if (isSubgraph(body) && body.depth >= MAX_DEPTH) {
    defects.push(
      `${where()}: subgraphs would nest more than ${MAX_DEPTH} deep. Use a loop instead.`,
    );
  }
  if (isSubgraph(body) && settings?.each) {
    defects.push(
      `${where()}: a subgraph has one result, so it cannot have each. Set it on a node inside.`,
    );
  }
  if (isSubgraph(body)) return defects.concat(subgraphDefects(where(), body, shape));
  if (typeof body === "function") return defects;
  return [...defects, `${where()} must be a function or a built graph, but is ${sketch(body)}.`];
}

const subgraphDefects = (where: string, child: Plan, parent: Shape): string[] =>
  child.shape.slots.flatMap(({ name, rules }) => {
    const theirs = parent.byName.get(name)?.rules;
    if (!theirs) {
      if (rules.start) return [];
      return `${where}: the subgraph's field ${quote(name)} has no starting value. Declare it in the parent too, or give it a default.`;
    }
    if (theirs.kind !== rules.kind) {
      return `${where}: field ${quote(name)} is of kind ${rules.kind} in the subgraph and ${theirs.kind} in its parent. Declare it the same way in both, or rename one.`;
    }
    if (!haveOtherRecipes(rules, theirs)) return [];
    return `${where}: field ${quote(name)} has one reducer in the subgraph and another in its parent. ${DECLARE_ONCE}`;
  });

/** The names that a link may lead to, as far as it gives any. */
export function targetsOf(link: DraftLink): readonly string[] {
  if (!("router" in link)) return [link.target];
  const targets = link.settings?.possibleTargets;
  return Array.isArray(targets) ? [...new Set<string>(targets)] : [];
}

function linkDefects(
  link: DraftLink,
  isKnown: (name: string) => boolean,
  hint: (name: unknown) => string,
): string[] {
  const { source, settings } = link;
  const isCondition = "router" in link;
  const where = () =>
    isCondition
      ? `The condition on ${shown(source)}`
      : `The edge from ${shown(source)} to ${shown(link.target)}`;
  const defects = is.optionFaults(where, settings, isCondition ? CONDITION_OPTIONS : EDGE_OPTIONS);
  if (isCondition && typeof link.router !== "function") {
    defects.push(`${where()}: the router must be a function, but is ${sketch(link.router)}.`);
  }
  const unknown = (name: string) => `${where()}: unknown node ${shown(name)}.${hint(name)}`;

  if (source === END) defects.push(`${where()}: nothing can leave END. Remove it.`);
  else if (!isKnown(source)) defects.push(unknown(source));
  for (const target of targetsOf(link)) {
    if (target === START) defects.push(`${where()}: nothing can enter START. Name the entry node.`);
    else if (!isKnown(target)) defects.push(unknown(target));
  }
  return defects;
}
