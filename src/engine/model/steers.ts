import { foldShared, mostSteered, type Snapshot } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";

/**
 * The inputs that have joined a run, in order. A branch catches up with them between two steps, so
 * no step's state changes under it. Each snapshot counts those that it has.
 */
export class Steers {
  private readonly inputs: (readonly Write[])[] = [];

  get count(): number {
    return this.inputs.length;
  }

  add(writes: readonly Write[]): void {
    this.inputs.push(writes.map((write) => ({ ...write, isShared: true })));
  }

  /** The snapshot with the first `count` inputs. */
  caughtUp(snapshot: Snapshot, count = this.count): Snapshot {
    if (snapshot.steered >= count) return snapshot;
    return foldShared(snapshot, this.inputs.slice(snapshot.steered, count).flat(), count);
  }

  /**
   * Snapshots that are about to be merged. A strategy, or a filter that has dropped a field, may leave
   * out the only one that has an input. Then each first gets what any of them has.
   */
  toMerge(snapshots: readonly Snapshot[], hasStrategy = false): readonly Snapshot[] {
    const count = mostSteered(snapshots);
    const isFiltered = ({ histories }: Snapshot) => histories.some(({ afterDrop }) => afterDrop);
    if (count === 0 || !(hasStrategy || snapshots.some(isFiltered))) return snapshots;
    return snapshots.map((snapshot) => this.caughtUp(snapshot, count));
  }

  /** The writes that one of these snapshots has yet to get. */
  owedTo(snapshots: readonly Snapshot[]): Set<Write> {
    const least = snapshots.reduce((count, { steered }) => Math.min(count, steered), this.count);
    return new Set(this.inputs.slice(least).flat());
  }
}
