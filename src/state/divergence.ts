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
  const visited = new Visited();
  const own: History[] = [];
  const cells: History[] = [];
  const starts: number[] = [];
  const unseen: History[] = [];
  let common = first;

  for (let cell of later) {
    const start = cells.length;
    starts.push(start);
    for (;;) {
      while (common.depth > cell.depth) {
        visited.addFirst(common);
        own.push(common);
        common = common.previous;
      }
      if (cell === common || cell.depth === 0) break;
      const isNew = visited.add(cell);
      if (!isNew) break;
      cells.push(cell);
      cell = cell.previous;
    }
    for (let at = cells.length - 1; at >= start; at--) {
      if (!visited.isRepeat(cells[at]!)) unseen.push(cells[at]!);
    }
  }
  return { common, own, cells, starts, unseen };
}

/** A set of cells that knows which of them repeat another's write. Few do. */
class Visited {
  private readonly byWrite = new Map<Write, History>();
  private repeats: Set<History> | undefined = undefined;

  /** False if the cell is there already. */
  add(cell: History): boolean {
    const earlier = this.byWrite.get(cell.write);
    if (earlier === cell || this.isRepeat(cell)) return false;
    if (earlier) this.addRepeat(cell);
    else this.byWrite.set(cell.write, cell);
    return true;
  }

  /** Adds a cell of the first history. Any other with its write is the repeat. */
  addFirst(cell: History): void {
    const other = this.byWrite.get(cell.write);
    if (other) this.addRepeat(other);
    this.byWrite.set(cell.write, cell);
  }

  isRepeat(cell: History): boolean {
    return this.repeats?.has(cell) ?? false;
  }

  private addRepeat(cell: History): void {
    this.repeats ??= new Set();
    this.repeats.add(cell);
  }
}
