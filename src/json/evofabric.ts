// Reads what EvoFabric's `dump` writes. Of its pickled functions, only their presence counts.
import { END, START } from "../plan/names.js";
import type { Draft, DraftLink, DraftNode } from "../plan/plan.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import { sketch } from "../shared/wording.js";
import { MISSING, within, type Place } from "./codecs.js";
import type { Path } from "./defects.js";
import type { Section } from "./names.js";
import type { Located } from "./own-format.js";

export const isEvoFabrics = (document: Values): boolean => "state_schema" in document;

export function fromEvoFabric(document: Values, place: Place): Located {
  const paths = { nodes: [] as Path[], links: [] as Path[] };
  const nodes: DraftNode[] = [];
  const links: DraftLink[] = [];
  const statePlace = within(place, "state_schema");
  const { name } = objectAt(document.state_schema, statePlace);
  const shape = find("states", name, within(statePlace, "name"));

  for (const [name, node, at] of entriesAt(document.nodes, within(place, "nodes"))) {
    if (name === START || name === END) continue;
    nodes.push(nodeOf(name, objectAt(node, at), at));
    paths.nodes.push(at.path);
  }
  for (const [source, edges, at] of entriesAt(document.edges, within(place, "edges"))) {
    if (!Array.isArray(edges))
      at.defects.add(at.path, `expected a list, but got ${sketch(edges)}.`);
    for (const [index, edge] of (Array.isArray(edges) ? edges : []).entries()) {
      const edgePlace = within(at, index);
      links.push(linkOf(source, objectAt(edge, edgePlace), edgePlace));
      paths.links.push(edgePlace.path);
    }
  }
  const settings = {
    name: document.graph_name ?? undefined,
    version: document.version ?? undefined,
  };
  return { draft: { shape, nodes, links, settings } as Draft, paths };
}

function nodeOf(name: string, node: Values, place: Place): DraftNode {
  const merges = node.multi_input_merge_strategy ?? {};
  const strategies = entriesAt(merges, within(place, "multi_input_merge_strategy")).map(
    ([group, , at]) => [group, find("functions", `${name}.${group}.merge`, at)] as const,
  );
  const actionMode = node.action_mode ?? undefined;
  const settings = {
    actionMode,
    // EvoFabric allows a strategy where it is never used.
    ...(actionMode !== "any" &&
      strategies.length > 0 && { multiInputMergeStrategy: Object.fromEntries(strategies) }),
  };
  const body = find(place.names.has("graphs", name) ? "graphs" : "functions", name, place);
  return { name, body, settings } as DraftNode;
}

function linkOf(source: string, edge: Values, place: Place): DraftLink {
  const { target, edge_type: type, possible_targets: possibleTargets } = edge;
  const group = edge.group ?? undefined;
  if (type === "conditional") {
    const router = find("functions", `${source}.router`, within(place, "router"));
    return { source, router, settings: { group, possibleTargets } } as DraftLink;
  }
  if (type !== "edge") {
    const path = [...place.path, "edge_type"];
    place.defects.add(path, `expected "edge" or "conditional", but got ${sketch(type)}.`);
  }
  const stateFilter =
    edge.state_filter && typeof target === "string"
      ? find("functions", `${source}.${target}.filter`, within(place, "state_filter"))
      : undefined;
  return { source, target, settings: { group, stateFilter } } as DraftLink;
}

const find = (section: Section, name: unknown, { names, path, defects }: Place): unknown =>
  names.find(section, name, path, defects) ?? MISSING;

function objectAt(value: unknown, { defects, path }: Place): Values {
  if (isPlainObject(value)) return value;
  defects.add(path, `expected an object, but got ${sketch(value)}.`);
  return {};
}

const entriesAt = (value: unknown, place: Place) =>
  Object.entries(objectAt(value, place)).map(
    ([key, each]) => [key, each, within(place, key)] as const,
  );
