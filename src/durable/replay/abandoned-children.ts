import type { StepView } from "../../engine/index.js";
import type { WaitEntry } from "../format/entries.js";
import type { JournalIndex } from "../journal/journal-index.js";

/**
 * Finds the children of a run or a pass that is being undone. One that went on beside the compensations
 * could do what they have undone, or hold a lock that they need.
 */
export class AbandonedChildren {
  /** The halts whose children have been returned. The index stands for the halt of the whole run. */
  private readonly handled = new WeakSet<object>();

  constructor(private readonly index: JournalIndex) {}

  /** Those to cancel before this compensation. Each rollback gives its children once. */
  before(compensation: StepView): Set<string> {
    const { index } = this;
    const found = new Set(this.ofRollbacksAround(compensation));
    if (found.size === 0) return found;
    for (const { child } of index.recordOf(compensation.id)?.children ?? []) found.delete(child!);
    for (const id of index.openIds()) found.delete((index.waitOf(id) as WaitEntry).child!);
    return found;
  }

  private *ofRollbacksAround({ parent, calls }: StepView): Generator<string> {
    const { index } = this;
    if (index.haltedAt !== undefined && calls.length === 0 && this.isNew(index))
      yield* index.children.keys();
    for (let outer = parent; outer; outer = outer.parent) {
      const record = index.recordOf(outer.id);
      for (const halt of record?.halts ?? []) {
        const isWithin = (ids: readonly string[] = []) => !halt.call || ids.includes(halt.call);
        if (!isWithin(calls) || !this.isNew(halt)) continue;
        for (const wait of record!.children) if (isWithin(wait.calls)) yield wait.child!;
      }
    }
  }

  private isNew(rollback: object): boolean {
    if (this.handled.has(rollback)) return false;
    this.handled.add(rollback);
    return true;
  }
}
