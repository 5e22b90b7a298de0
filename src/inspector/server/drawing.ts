import { drawGraph } from "rxfabric/draw";
import type { RecordedStep, Recording } from "rxfabric/durable";
import type { GraphDescription } from "../../plan/description.js";
import { DEFAULT_EDGE_GROUP, END, START } from "../../plan/names.js";
import type { Drawing } from "../protocol/values.js";

export const drawingOf = (description: GraphDescription): Drawing => ({
  description,
  svg: drawGraph({ describe: () => description }, { direction: "LR" }),
});

/** The path of each node, as the options of `rerun` take it. */
export const pathsIn = ({ nodes }: GraphDescription): string[] =>
  nodes.flatMap(({ name, subgraph }) => [
    name,
    ...(subgraph ? pathsIn(subgraph).map((path) => `${name}/${path}`) : []),
  ]);

/** A step's node, if the graph has it. */
export const nodeOf = (graph: GraphDescription, { path, node }: RecordedStep) =>
  path
    .reduce<GraphDescription | undefined>(
      (outer, name) => outer?.nodes.find((each) => each.name === name)?.subgraph,
      graph,
    )
    ?.nodes.find(({ name }) => name === node);

/** Whether the graph has the node of each step. A graph that `ctx.call` runs is no part of it. */
export const covers = (graph: GraphDescription, steps: readonly RecordedStep[]): boolean =>
  steps.every((step) => step.caller !== undefined || nodeOf(graph, step));

/**
 * The graph as far as a run shows it. A journal holds the routers' choices, but no plain edge. So a
 * node that no router chose gets an edge from the step that had ended last when it first began.
 */
export function inferGraph(recording: Recording, path: readonly string[] = []): GraphDescription {
  const isHere = (place: { path: readonly string[] }) =>
    place.path.length === path.length && path.every((name, depth) => place.path[depth] === name);
  const steps = recording.steps.filter((step) => isHere(step) && !step.compensates);
  const edges = new Map<string, GraphDescription["edges"][number]>();
  const link = (source: string, target: string, conditional: boolean) =>
    edges.set(JSON.stringify([source, target]), {
      source,
      target,
      conditional,
      group: DEFAULT_EDGE_GROUP,
    });

  const routed = new Set<string>();
  for (const { node, routes } of [...recording.starts.filter(isHere), ...steps]) {
    for (const { to } of routes) {
      routed.add(to);
      link(node, to, true);
    }
  }
  const seen = new Set<string>();
  steps.forEach(({ node, startedAt }, index) => {
    if (seen.has(node)) return;
    seen.add(node);
    if (routed.has(node)) return;
    let before: RecordedStep | undefined;
    for (const step of steps.slice(0, index)) {
      const { endedAt = Infinity } = step;
      if (endedAt <= startedAt && endedAt >= (before?.endedAt ?? 0)) before = step;
    }
    link(before?.node ?? START, node, false);
  });

  const names = new Set([...seen, ...routed]);
  names.delete(END);
  const nodes = Array.from(names, (name) => {
    const isSubgraph = recording.starts.some(
      (start) => start.path.at(-1) === name && isHere({ path: start.path.slice(0, -1) }),
    );
    const subgraph = isSubgraph && { subgraph: inferGraph(recording, [...path, name]) };
    return { name, actionMode: "any" as const, ...subgraph };
  });
  return { name: recording.graph ?? null, nodes, edges: [...edges.values()] };
}
