import { accumulates, type Rules } from "./field.js";
import { absorb, extend, type History } from "./history.js";
import type { Frame, Snapshot } from "./snapshot.js";
import type { Write } from "./write.js";

/** From this depth on, a `reducer` field's past is worth folding into one value. */
const LONG_HISTORY = 1000;

type Cell = Pick<History, "write" | "role">;

/**
 * Folds away history that no merge can tell apart: each stretch of writes that every branch has
 * seen either whole or not at all. `live` must hold every snapshot that may still be merged.
 * With `keepsUpdates`, a reducer's updates stay apart from the value that the run began with.
 * The writes in `owed` are yet to reach another branch, and so stay as they are.
 * Gives the number of cells that remain.
 */
export function compact(
  live: Iterable<Snapshot>,
  keepsUpdates = false,
  owed?: ReadonlySet<Write>,
): number {
  const byFrame = new Map<Frame, Snapshot[]>();
  for (const innermost of live) {
    for (let snapshot: Snapshot | undefined = innermost; snapshot; snapshot = snapshot.outer) {
      const group = byFrame.get(snapshot.frame);
      if (group) group.push(snapshot);
      else byFrame.set(snapshot.frame, [snapshot]);
    }
  }
  let remaining = 0;
  for (const [frame, snapshots] of byFrame) {
    for (const { name, index, rules } of frame.shape.slots) {
      const heads = new Set(snapshots.map(({ histories }) => histories[index]!));
      remaining += compactField(rules, frame.start[name], heads, keepsUpdates, owed);
    }
  }
  return remaining;
}

function compactField(
  rules: Rules,
  start: unknown,
  heads: ReadonlySet<History>,
  keepsUpdates: boolean,
  owed: ReadonlySet<Write> | undefined,
): number {
  const { ends, lines } = findEnds(heads, owed);
  let remaining = 0;
  for (const end of ends) {
    if (end.depth === 0) continue;
    const stretch = [end];
    let base = end.previous;
    while (base.depth > 0 && !ends.has(base)) {
      stretch.push(base);
      base = base.previous;
    }

    const isLongCommonPast =
      !keepsUpdates &&
      lines === 1 &&
      base.depth === 0 &&
      !base.afterDrop &&
      end.depth >= LONG_HISTORY;
    const cells = shorten(rules, stretch.reverse(), isLongCommonPast ? { start } : undefined);
    remaining += cells.length;
    if (cells.length === stretch.length) continue;
    // The end keeps its identity and depth, since branches and later cells point at it.
    const last = cells.pop()!;
    let previous = base;
    for (const { write, role } of cells) previous = extend(previous, write, role);
    end.write = last.write;
    end.role = last.role;
    end.previous = previous;
  }
  return remaining;
}

/** Finds the cells at which a stretch must end, and counts the lines that leave the root. */
function findEnds(
  heads: ReadonlySet<History>,
  owed: ReadonlySet<Write> | undefined,
): { ends: Set<History>; lines: number } {
  const ends = new Set(heads);
  const cellOf = new Map<Write, History>();
  const visited = new Set<History>();
  let lines = 0;
  for (let cell of heads) {
    for (; cell.depth > 0 && !visited.has(cell); cell = cell.previous) {
      visited.add(cell);
      // A write that a merge has copied to another line is known by its identity, so it is not fused.
      const twin = cellOf.get(cell.write);
      if (twin) ends.add(twin).add(twin.previous).add(cell).add(cell.previous);
      else cellOf.set(cell.write, cell);
      if (owed?.has(cell.write)) ends.add(cell).add(cell.previous);
    }
    if (cell.depth === 0) lines++;
    else ends.add(cell);
  }
  return { ends, lines };
}

function shorten(rules: Rules, stretch: Cell[], commonPast?: { start: unknown }): Cell[] {
  if (stretch.length === 1) return stretch;
  if (!accumulates(rules)) return [stretch.findLast(({ role }) => role !== "lost") ?? stretch[0]!];
  const lastReplace = stretch.findLastIndex(({ role }) => role === "covers");
  const effective = stretch.slice(Math.max(lastReplace, 0));
  if (rules.fuse) return fuseUpdates(rules, effective);
  return commonPast ? [foldWhole(rules, effective, commonPast.start)] : effective;
}

function fuseUpdates(rules: Rules, stretch: readonly Cell[]): Cell[] {
  const cells: Cell[] = [];
  let updates: unknown[] = [];
  for (let at = 0; at < stretch.length; at++) {
    const { write, role } = stretch[at]!;
    if (write.kind !== "update") {
      cells.push({ write, role });
      continue;
    }
    updates.push(write.value);
    if (stretch[at + 1]?.write.kind === "update") continue;
    cells.push({ write: { ...write, value: rules.fuse!(updates) }, role });
    updates = [];
  }
  return cells;
}

function foldWhole(rules: Rules, stretch: readonly Cell[], start: unknown): Cell {
  const { write, role } = stretch[0]!;
  const writes = stretch.map((cell) => cell.write);
  return write.kind === "update"
    ? { write: { ...write, kind: "seed", value: absorb(rules, start, writes) }, role }
    : { write: { ...write, value: absorb(rules, write.value, writes.slice(1)) }, role };
}
