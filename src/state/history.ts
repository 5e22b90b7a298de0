import { accumulates, type Rules } from "./field.js";
import type { Write } from "./write.js";

/**
 * The writes that a branch has seen for one field, as a linked list with the newest first. Each
 * link is a _cell_, and the way from one back to the root is a _line_. Branches share the cells of
 * their common past. Only compaction changes a cell.
 */
export interface History {
  write: Write;
  role: Role;
  previous: History;
  /** The number of writes up to this one, those folded away included. Zero at the root. */
  readonly depth: number;
  /** Whether the line began at a filter that left the field out. */
  readonly afterDrop: boolean;
  /** Whether a filter's copy of the messages went into the value, even one that is covered by now. */
  readonly afterCopy: boolean;
}

/** `covers`: no earlier write counts any more. `lost`: an overwrite that was seen, and did not win. */
type Role = "counts" | "covers" | "lost";

const root = (afterDrop: boolean) => ({ depth: 0, afterDrop, afterCopy: false }) as History;

export const NO_HISTORY = root(false);
export const DROPPED = root(true);

export const extend = (previous: History, write: Write, role: Role): History => ({
  write,
  role,
  previous,
  depth: previous.depth + 1,
  afterDrop: previous.afterDrop,
  afterCopy: previous.afterCopy || write.kind === "copy",
});

/** Takes a cell over from another line, with all that compaction has folded into it. */
export const graft = (previous: History, cell: History, role: Role): History => ({
  write: cell.write,
  role,
  previous,
  depth: previous.depth + cell.depth - cell.previous.depth,
  afterDrop: previous.afterDrop,
  afterCopy: previous.afterCopy || cell.afterCopy,
});

/** Adds a branch's own write. */
export function addWrite(rules: Rules, history: History, write: Write): History {
  if (rules.kind === "local") return history;
  // An overwritten value is never needed again, so its cell must not keep it alive.
  if (!accumulates(rules)) {
    return extend(history, write.isShared ? write : { ...write, value: undefined }, "counts");
  }
  if (write.kind === "copy") return extend(NO_HISTORY, write, "counts");
  return extend(history, write, write.kind === "replace" ? "covers" : "counts");
}

/** Folds writes that were made elsewhere on top of `value`, in order. */
export function absorb(rules: Rules, value: unknown, writes: readonly Write[]): unknown {
  let updates: unknown[] = [];
  const flush = () => {
    if (updates.length > 0) value = rules.absorb(value, updates);
    updates = [];
  };
  for (const write of writes) {
    if (write.kind === "update") {
      updates.push(write.value);
      continue;
    }
    flush();
    value =
      write.kind === "seed" ? rules.restore(value, write.value) : rules.combine(value, write.value);
  }
  flush();
  return value;
}
