import type { History } from "./history.js";
import type { Write } from "./write.js";

/** How some histories of one field differ. */
export interface Divergence {
  /** The newest cell that they all share. */
  readonly common: History;
  /** The first history's cells after `common`, newest first. */
  readonly own: readonly History[];
  /** The later histories' cells that those before them do not share: by history, newest first. */
  readonly cells: readonly History[];
  /** Where each later history's part of `cells` begins. */
  readonly starts: readonly number[];
  /** Those of `cells` whose writes no history before had seen: by history, oldest first. */
  readonly unseen: readonly History[];
}

/** Visits each cell after the common one once, so the cost does not depend on the shared past. */
export function diverge(first: History, later: readonly History[]): Divergence {
  const visited = new Set<History | Write>();
  const own: History[] = [];
  const cells: History[] = [];
  const unseen: History[] = [];
  let common = first;

  const starts = later.map((cell) => {
    const start = cells.length;
    for (;;) {
      while (common.depth > cell.depth) {
        visited.add(common).add(common.write);
        own.push(common);
        common = common.previous;
      }
      if (cell === common || cell.depth === 0 || visited.has(cell)) break;
      visited.add(cell);
      cells.push(cell);
      cell = cell.previous;
    }

    for (let at = cells.length - 1; at >= start; at--) {
      if (!visited.has(cells[at]!.write)) unseen.push(cells[at]!);
    }
    for (let at = start; at < cells.length; at++) visited.add(cells[at]!.write);
    return start;
  });
  return { common, own, cells, starts, unseen };
}
