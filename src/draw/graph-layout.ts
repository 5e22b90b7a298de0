import type { GraphDescription } from "../plan/description.js";
import type { Direction } from "../plan/mermaid.js";
import { DEFAULT_EDGE_GROUP, END, START } from "../plan/names.js";
import { arrange } from "./arrange.js";
import { type Box, type Point, loopAround, routeWires } from "./wires.js";
import { NAME_SIZE, NOTE_SIZE, fit, modeOf, widthOf } from "./text.js";
import { MARGIN, type Size } from "./theme.js";

type Edge = GraphDescription["edges"][number];

/** With the size of its label, which is nothing for the default group. */
type SizedEdge = Edge & { readonly size: Size };

interface Shape extends Size {
  readonly name: string;
  /** Left out for `any`, the default. */
  readonly mode?: string | undefined;
  readonly inner?: GraphLayout | undefined;
}

export interface PlacedNode extends Shape, Point {}

export interface PlacedEdge extends Edge {
  /** The first point, then two controls and an end for each cubic curve. */
  readonly curve: readonly Point[];
  readonly label: Box | undefined;
}

interface Placement {
  readonly nodes: readonly PlacedNode[];
  readonly edges: readonly PlacedEdge[];
}

export interface GraphLayout extends Placement, Size {}

/** The height of the strip that holds a subgraph's name. */
export const HEADER = 30;

const LOOP_REACH = 26;

/**
 * Places nodes and edges. Dagre takes no edge to a cluster and draws no useful self-loop, so a
 * subgraph is laid out first and joins its parent as one large node, and a node that loops asks for
 * room beside it. All is worked out top to bottom, then turned to face `direction`.
 */
export function layOut(graph: GraphDescription, direction: Direction): GraphLayout {
  const sideways = direction === "LR" || direction === "RL";
  const sign = direction === "BT" || direction === "RL" ? -1 : 1;
  const turn = ({ width, height }: Size): Size =>
    sideways ? { width: height, height: width } : { width, height };
  const face = ({ x, y }: Point): Point => (sideways ? { x: sign * y, y: x } : { x, y: sign * y });

  const shapes = shapesOf(graph, direction).map((shape) => ({ ...shape, ...turn(shape) }));
  const edges = graph.edges.map((edge) => ({ ...edge, size: turn(labelSize(edge)) }));
  return framed(moved(topToBottom(shapes, edges), face, turn));
}

function topToBottom(shapes: readonly Shape[], edges: readonly SizedEdge[]): Placement {
  const indexes = new Map(shapes.map(({ name }, index) => [name, index]));
  const links = edges.filter(({ source, target }) => source !== target);
  const loops = edges.filter(({ source, target }) => source === target);
  const loopsOf = ({ name }: Shape) => loops.filter(({ source }) => source === name);

  const { centres, routes } = arrange(
    shapes.map((shape) => withRoomFor(loopsOf(shape), shape)),
    links.map(({ source, target, size }) => ({
      from: indexes.get(source)!,
      to: indexes.get(target)!,
      label: size,
      weight: target === END ? 1 : 3,
    })),
  );
  const nodes = shapes.map((shape, index) => ({ ...shape, ...centres[index]! }));
  const wires = links.map(({ source, target, size }, index) => ({
    from: nodes[indexes.get(source)!]!,
    to: nodes[indexes.get(target)!]!,
    through: routes[index]!.through,
    label: size.width ? { ...routes[index]!.label, ...size } : undefined,
  }));
  const placed = routeWires(wires, nodes).map((curve, index) => ({
    ...links[index]!,
    curve,
    label: wires[index]!.label,
  }));
  return { nodes, edges: [...placed, ...nodes.flatMap((node) => placeLoops(loopsOf(node), node))] };
}

/** On both sides, so that the node stays in line with its neighbours. */
const withRoomFor = (loops: readonly SizedEdge[], { width, height }: Size): Size => ({
  width: loops.reduce((total, { size }) => total + 2 * (LOOP_REACH + size.width), width),
  height: Math.max(height, ...loops.map(({ size }) => size.height)),
});

function placeLoops(loops: readonly SizedEdge[], node: Box): PlacedEdge[] {
  let taken = 0;
  return loops.map(({ size, ...loop }) => {
    const reach = taken + LOOP_REACH;
    taken = reach + size.width;
    const label = { x: node.x + (node.width + size.width) / 2 + reach, y: node.y, ...size };
    return { ...loop, curve: loopAround(node, reach), label: size.width ? label : undefined };
  });
}

function moved(
  { nodes, edges }: Placement,
  move: (point: Point) => Point,
  resize = ({ width, height }: Size): Size => ({ width, height }),
): Placement {
  return {
    nodes: nodes.map((node) => ({ ...node, ...move(node), ...resize(node) })),
    edges: edges.map(({ curve, label, ...edge }) => ({
      ...edge,
      curve: curve.map(move),
      label: label && { ...move(label), ...resize(label) },
    })),
  };
}

/** Measures for itself: the size that dagre reports leaves out edges that swing wide. */
function framed(placement: Placement): GraphLayout {
  const { nodes, edges } = placement;
  const boxes = [...nodes, ...edges.flatMap(({ label }) => label ?? [])];
  const points = [
    ...edges.flatMap(({ curve }) => curve),
    ...boxes.flatMap(({ x, y, width, height }) =>
      [-0.5, 0.5].map((side) => ({ x: x + side * width, y: y + side * height })),
    ),
  ];
  const least = (measure: (point: Point) => number) =>
    points.reduce((low, point) => Math.min(low, measure(point)), Infinity) - MARGIN;
  const left = least(({ x }) => x);
  const top = least(({ y }) => y);
  const right = -least(({ x }) => -x);
  const bottom = -least(({ y }) => -y);
  const shifted = moved(placement, ({ x, y }) => ({ x: x - left, y: y - top }));
  return { ...shifted, width: right - left, height: bottom - top };
}

function shapesOf(graph: GraphDescription, direction: Direction): Shape[] {
  const terminal = (name: string): Shape => ({ name, width: 56, height: 24 });
  const nodes = graph.nodes.map((node): Shape => {
    const { name, subgraph } = node;
    const mode = modeOf(node);
    const nameWidth = widthOf(fit(name, NAME_SIZE), NAME_SIZE) + 28;
    const least = Math.max(72, widthOf(mode ?? "", NOTE_SIZE) + 16);
    if (!subgraph) return { name, mode, width: Math.max(least, nameWidth), height: mode ? 48 : 36 };
    const inner = layOut(subgraph, direction);
    const width = Math.max(inner.width, nameWidth + (mode ? widthOf(mode, NOTE_SIZE) + 12 : 0));
    return { name, mode, inner, width, height: inner.height + HEADER };
  });
  const ends = graph.edges.some((edge) => edge.target === END);
  return [terminal(START), ...nodes, ...(ends ? [terminal(END)] : [])];
}

function labelSize({ group }: Edge): Size {
  if (group === DEFAULT_EDGE_GROUP) return { width: 0, height: 0 };
  return { width: widthOf(fit(group, NOTE_SIZE), NOTE_SIZE) + 14, height: 18 };
}
