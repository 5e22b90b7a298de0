import type { Size } from "./theme.js";

export interface Point {
  readonly x: number;
  readonly y: number;
}

/** A rectangle around its centre. */
export interface Box extends Point, Size {}

/** An edge in a top-to-bottom layout, with one waypoint for each rank that it crosses. */
interface Wire {
  readonly from: Box;
  readonly to: Box;
  readonly through: readonly Point[];
  readonly label: Box | undefined;
}

const PORT_GAP = 16;
/** The straight stretch that an arrowhead needs. */
const STUB = 7;

/** A curve for each wire. It runs straight through ranks and bends only in the space between. */
export function routeWires(wires: readonly Wire[], nodes: readonly Box[]): Point[][] {
  const depths = new Map<number, number>();
  const deepen = (y: number, depth: number) => depths.set(y, Math.max(depth, depths.get(y) ?? 0));
  for (const node of nodes) deepen(node.y, node.height / 2 + STUB);
  for (const { label } of wires) if (label) deepen(label.y, label.height / 2);

  // A waypoint with nothing to steer round would only put a kink in the curve.
  const taut = wires.map((wire) => ({
    ...wire,
    through: wire.through.filter(({ y }) => depths.has(y)),
  }));
  const ports = spreadPorts(taut);
  return taut.map(({ from, to, through }, index) => {
    const down = Math.sign(to.y - from.y);
    const { exit, entry } = ports[index]!;
    const before = ({ x, y }: Point) => ({ x, y: y - down * (depths.get(y) ?? 0) });
    const after = ({ x, y }: Point) => ({ x, y: y + down * (depths.get(y) ?? 0) });
    return smooth([
      { x: exit, y: from.y + (down * from.height) / 2 },
      after({ x: exit, y: from.y }),
      ...through.flatMap((point) => [before(point), after(point)]),
      before({ x: entry, y: to.y }),
      { x: entry, y: to.y - (down * to.height) / 2 },
    ]);
  });
}

/** A curve that leaves a box's right side and comes back to it. */
export function loopAround({ x, y, width, height }: Box, reach: number): Point[] {
  const side = x + width / 2;
  const mouth = Math.min(height / 4, 12);
  const far = side + reach * 1.3;
  return [
    { x: side, y: y + mouth },
    { x: far, y: y + mouth * 2 },
    { x: far, y: y - mouth * 2 },
    { x: side, y: y - mouth },
  ];
}

/** Gives each wire its own place on the side of a node, in an order in which they do not cross. */
function spreadPorts(wires: readonly Wire[]): { exit: number; entry: number }[] {
  const ports = wires.map(() => ({ exit: 0, entry: 0 }));
  const ends = new Map<Box, { index: number; end: "exit" | "entry"; towards: Point }[]>();
  wires.forEach(({ from, to, through }, index) => {
    for (const box of [from, to]) if (!ends.has(box)) ends.set(box, []);
    ends.get(from)!.push({ index, end: "exit", towards: through[0] ?? to });
    ends.get(to)!.push({ index, end: "entry", towards: through.at(-1) ?? from });
  });
  for (const [box, all] of ends) {
    for (const below of [false, true]) {
      const side = all.filter(({ towards }) => towards.y > box.y === below);
      const room = (box.width - 8) / side.length;
      // Arrowheads that would overlap look better as one.
      const gap = room < 5 ? 0 : Math.min(PORT_GAP, room);
      side.sort((a, b) => a.towards.x - b.towards.x);
      side.forEach(({ index, end }, place) => {
        ports[index]![end] = box.x + (place - (side.length - 1) / 2) * gap;
      });
    }
  }
  return ports;
}

const smooth = (points: readonly Point[]): Point[] =>
  points.flatMap((point, index) => {
    const last = points[index - 1];
    if (!last) return [point];
    const y = (last.y + point.y) / 2;
    return [{ x: last.x, y }, { x: point.x, y }, point];
  });
