import type { History } from "./history.js";
import type { Write } from "./write.js";

/** How some histories of one field differ. */
export interface Divergence {
  /** The newest cell that they all share. */
  readonly common: History;
  /** The first history's cells after `common`, newest first. */
  readonly own: readonly History[];
  /** For each later history, the cells whose writes those before it have not seen, oldest first. */
  readonly unseen: readonly (readonly History[])[];
  /** For each later history, its cells that those before it do not share, newest first. */
  readonly cells: readonly (readonly History[])[];
}

/** Visits each cell after the common one once, so the cost does not depend on the shared past. */
export function diverge(first: History, later: readonly History[]): Divergence {
  const visited = new Set<History | Write>();
  const own: History[] = [];
  const unseen: History[][] = [];
  const cells: History[][] = [];
  let common = first;

  for (let cell of later) {
    const fresh: History[] = [];
    for (;;) {
      while (common.depth > cell.depth) {
        visited.add(common).add(common.write);
        own.push(common);
        common = common.previous;
      }
      if (cell === common || cell.depth === 0 || visited.has(cell)) break;
      visited.add(cell);
      fresh.push(cell);
      cell = cell.previous;
    }

    cells.push(fresh);
    unseen.push(fresh.filter(({ write }) => !visited.has(write)).reverse());
    for (const { write } of fresh) visited.add(write);
  }
  return { common, own, unseen, cells };
}
