import type { History } from "./history.js";
import type { Write } from "./write.js";

/** How some histories of one field differ. */
export interface Divergence {
  /** The newest cell that they all share. */
  readonly common: History;
  /** The first history's cells after `common`, newest first. */
  readonly own: readonly History[];
  /** For each later history, what those before it have not seen, oldest first. */
  readonly unseen: readonly (readonly Write[])[];
  /** For each later history, its cells that those before it do not share, newest first. */
  readonly cells: readonly (readonly History[])[];
}

/** Visits each cell after the common one once, so the cost does not depend on the shared past. */
export function diverge(first: History, later: readonly History[]): Divergence {
  const visited = new Set<History | Write>();
  const own: History[] = [];
  const unseen: Write[][] = [];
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

    const writes: Write[] = [];
    for (let index = fresh.length - 1; index >= 0; index--) {
      const { write } = fresh[index]!;
      if (!visited.has(write)) writes.push(write);
      visited.add(write);
    }
    cells.push(fresh);
    unseen.push(writes);
  }
  return { common, own, unseen, cells };
}
