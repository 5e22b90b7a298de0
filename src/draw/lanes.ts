import type { GraphDescription } from "../plan/description.js";
import type { Step } from "./steps.js";
import { modeOf, nodeKey } from "./text.js";

const ROW_HEIGHT = 22;
const PADDING = 7;

interface LaneOfNode {
  readonly names: readonly string[];
  readonly mode?: string | undefined;
  readonly steps: Step[];
}

export interface Lane extends Readonly<LaneOfNode> {
  readonly top: number;
  readonly height: number;
  readonly rowHeight: number;
  /** Where its name and its line of time are. */
  readonly trackY: number;
  /** The middle of each step's row. Steps that overlap lie in different rows. */
  readonly ys: readonly number[];
}

/** Bounds on a lane with many steps at once: its rows get thinner, though only so far. */
export interface LaneRoom {
  readonly laneHeight: number;
  readonly leastRowHeight: number;
}

/** A lane for each node, a subgraph's below its own, and a called graph's below its caller's. */
export function lanesOf(graph: GraphDescription, steps: readonly Step[], room: LaneRoom): Lane[] {
  const lanes = new Map(nodesOf(graph, []).map((lane) => [nodeKey(lane.names), lane]));
  const inOrder = [...lanes.values()];
  for (const step of steps) {
    const { key, names } = step;
    if (!lanes.has(key)) {
      lanes.set(key, { names, steps: [] });
      const around = names.slice(0, -1);
      const last = inOrder.findLastIndex((lane) =>
        around.every((name, at) => name === lane.names[at]),
      );
      inOrder.splice(last < 0 ? inOrder.length : last + 1, 0, lanes.get(key)!);
    }
    lanes.get(key)!.steps.push(step);
  }
  let bottom = 0;
  return inOrder.map((lane) => {
    const { rows, count } = stack(lane.steps);
    const rowHeight = Math.max(room.leastRowHeight, Math.min(ROW_HEIGHT, room.laneHeight / count));
    const top = bottom;
    const height = count * rowHeight + 2 * PADDING;
    bottom += height;
    const ys = rows.map((row) => top + PADDING + (row + 0.5) * rowHeight);
    return { ...lane, top, height, rowHeight, trackY: top + PADDING + ROW_HEIGHT / 2, ys };
  });
}

const nodesOf = (graph: GraphDescription, path: readonly string[]): LaneOfNode[] =>
  graph.nodes.flatMap((node) => {
    const { name, subgraph } = node;
    const names = [...path, name];
    return [
      { names, mode: modeOf(node), steps: [] },
      ...(subgraph ? nodesOf(subgraph, names) : []),
    ];
  });

/** Puts each step in the first row that is free when it starts. */
function stack(steps: readonly Step[]): { rows: number[]; count: number } {
  const busyUntil = [-Infinity];
  const rows = steps.map(({ left, right }) => {
    const free = busyUntil.findIndex((x) => x <= left);
    const row = free < 0 ? busyUntil.length : free;
    busyUntil[row] = right;
    return row;
  });
  return { rows, count: busyUntil.length };
}
