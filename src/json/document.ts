// The whole document, as one codec: for loading, for dumping and for its JSON Schema.
import { DEFAULT_EDGE_GROUP, END, START } from "../plan/names.js";
import type { Draft, DraftNode } from "../plan/plan.js";
import { isPlainObject } from "../shared/plain.js";
import { limit, listOf, named, objectOf, orFunction, plain, type Codec } from "./codecs.js";

const text = (description: string) => plain({ type: "string", description });
const flag = (description: string) => plain({ type: "boolean", description });
const choice = (values: string[], description: string) =>
  plain({ type: "string", enum: values, description });
const code = (description: string) => named("functions", description);

const retry = objectOf(
  {
    count: limit("integer", "The number of attempts after the first."),
    delay: orFunction("number", "Milliseconds before the next attempt."),
    when: code("Says which errors are tried again."),
  },
  ["count"],
);
const timeout = limit("number", "Milliseconds for each attempt.");
const use = listOf(code("A middleware."), "Middleware around each attempt, outermost first.");

const strategyList = listOf(
  objectOf({ group: text("An edge group."), function: code("Merges its inputs.") }, [
    "group",
    "function",
  ]),
  "How the inputs of a join are merged, if not write by write.",
);

/** A list in JSON, since a schema for structured output may have no open keys. */
const strategies: Codec = {
  ...strategyList,
  load(data, place) {
    const pairs = (strategyList.load(data, place) as unknown[]).filter(isPlainObject);
    const groupOf = (group: unknown) => (typeof group === "string" ? group : "");
    return Object.fromEntries(pairs.map((pair) => [groupOf(pair.group), pair.function]));
  },
  dump(value, place) {
    const pairs = Object.entries(value as object).map(([group, merge]: [string, unknown]) => ({
      group,
      function: merge,
    }));
    return strategyList.dump(pairs, place);
  },
};

const NODE_OPTIONS: Record<keyof DraftNode["settings"], Codec> = {
  actionMode: choice(
    ["any", "all", "latest", "settled"],
    'When it runs: by default on "any" arrival, with "all" once each source in an edge group has arrived.',
  ),
  multiInputMergeStrategy: strategies,
  each: flag("Lets each of its deltas leave as a branch of its own."),
  steerable: orFunction("boolean", "Whether inputs that wait may join the run before it."),
  input: code("Changes the state that it sees."),
  retry,
  timeout,
  onError: code("Stands in for it after its last attempt has failed."),
  compensate: code("Undoes it if the run later fails or is cancelled."),
  concurrency: limit("integer", "The most of its steps in flight at once."),
  use,
};

const BUILD_OPTIONS: Record<keyof Draft["settings"], Codec> = {
  name: text("The graph's name."),
  version: plain({ anyOf: [{ type: "string" }, { type: "number" }] }),
  autoConnectEnd: flag(`Whether a node with no way out leads to "${END}". True by default.`),
  onStall: choice(["error", "drop"], "What becomes of an arrival that a join can never use."),
  maxTurns: limit("integer", "The most steps in a run."),
  timeout: limit("number", "Milliseconds for a whole run."),
  concurrency: limit("integer", "The most steps in flight in a run."),
  use,
  nodeDefaults: objectOf({ retry, timeout }),
};

const node = objectOf(
  {
    name: text(`Any but "${START}" and "${END}".`),
    function: code("What it runs. Give this or a graph."),
    graph: named("graphs", "The subgraph that it runs. Give this or a function."),
    ...NODE_OPTIONS,
  },
  ["name"],
);

const edge = objectOf(
  {
    source: text(`A node's name, or "${START}" for an entry point.`),
    target: text(`A node's name, or "${END}". Give this or a router.`),
    stateFilter: code("Changes the state on its way to the target."),
    router: code("Picks among possibleTargets. Give this or a target."),
    possibleTargets: listOf(plain({ type: "string" }), "Every name that the router can return."),
    group: text(`The edges that fire a join together. "${DEFAULT_EDGE_GROUP}" by default.`),
  },
  ["source"],
);

export const DOCUMENT = objectOf(
  {
    ...BUILD_OPTIONS,
    state: named("states", "The fields that the nodes read and write."),
    nodes: listOf(node, "The steps of the workflow."),
    edges: listOf(edge, `At least one leaves "${START}". Edges into a join merge in this order.`),
  },
  ["state", "nodes", "edges"],
);
