import { Graph } from "../api/graph.js";
import { compile, defectsOf, withNodeDefaults } from "../plan/compile.js";
import { Shape, type StateDefinition } from "../state/define-state.js";
import { MISSING } from "./codecs.js";
import type { Registry } from "./data.js";
import { Defects } from "./defects.js";
import { fromEvoFabric, isEvoFabrics } from "./evofabric.js";
import { Names } from "./names.js";
import { fromOwnFormat } from "./own-format.js";
import { readDocument } from "./read-document.js";

/**
 * Builds the graph that some JSON describes: text, a file's bytes or a parsed value, as `dumpGraph`
 * or EvoFabric wrote it. Throws `INVALID_GRAPH` with every defect and its path.
 *
 * @example
 * const graph = loadGraph(readFileSync("desk.json"), { states: { Desk }, functions: { triage } });
 */
export function loadGraph<State extends StateDefinition, Context = unknown>(
  data: unknown,
  registry: Registry<State>,
): Graph<State, Context> {
  const document = readDocument(data);
  const defects = new Defects("The graph's JSON");
  const place = { names: new Names(registry), defects, path: [] };
  const read = isEvoFabrics(document) ? fromEvoFabric : fromOwnFormat;
  const { draft, paths } = read(document, place);
  const hasState = "slots" in Object(draft.shape);
  // Without a state, no subgraph can be compared with it.
  const nodes = hasState ? draft.nodes : draft.nodes.map((node) => ({ ...node, body: MISSING }));
  const whole = { ...draft, nodes, shape: hasState ? draft.shape : new Shape([]) };
  for (const { text, list, index } of defectsOf(whole))
    defects.add(list ? paths[list][index!]! : [], text);
  defects.throwIfAny();
  return new Graph(withNodeDefaults(compile(whole)));
}
