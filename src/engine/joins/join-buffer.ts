import type { Branch, Item } from "../model/branch.js";

/** The unused arrivals from one source of an `all` join, oldest first. */
export class JoinBuffer {
  private readonly arrivals = new Set<Branch>();
  /** Made for the first item of a `send` list, so that a wide fan-out needs no search. */
  private index: Map<Item | Item["list"], Set<Branch>> | undefined;

  get isEmpty(): boolean {
    return this.arrivals.size === 0;
  }

  add(branch: Branch): void {
    this.arrivals.add(branch);
    if (!branch.item) return;
    const index = (this.index ??= new Map<object, Set<Branch>>());
    for (const key of [branch.item, branch.item.list]) {
      index.set(key, (index.get(key) ?? new Set<Branch>()).add(branch));
    }
  }

  delete(branch: Branch): void {
    this.arrivals.delete(branch);
    if (!branch.item) return;
    for (const key of [branch.item, branch.item.list]) {
      const indexed = this.index!.get(key)!;
      indexed.delete(branch);
      if (indexed.size === 0) this.index!.delete(key);
    }
  }

  /** The arrivals that may go with one from `item`. Some of its siblings can be among them. */
  candidatesFor(item: Item | undefined): Iterable<Branch> {
    const holdsOnlyItsList = item && this.index?.get(item.list)?.size === this.arrivals.size;
    return holdsOnlyItsList ? (this.index!.get(item) ?? []) : this.arrivals;
  }
}
