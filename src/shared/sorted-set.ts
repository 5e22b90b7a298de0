const MAX_CHUNK = 256;

/**
 * Items in the order that `compare` gives, in which no two may be equal. They are kept in chunks,
 * since a change in the middle of one long array would move all that follows it.
 */
export class SortedSet<Item> {
  size = 0;
  private readonly chunks: Item[][] = [];

  constructor(private readonly compare: (a: Item, b: Item) => number) {}

  get first(): Item | undefined {
    return this.chunks[0]?.[0];
  }

  has(item: Item): boolean {
    const [chunk, index] = this.placeOf(item);
    return this.chunks[chunk]?.[index] === item;
  }

  add(item: Item): void {
    const [chunk, index] = this.placeOf(item);
    const items = this.chunks[chunk];
    this.size++;
    if (!items) {
      this.chunks.push([item]);
      return;
    }
    items.splice(index, 0, item);
    if (items.length > MAX_CHUNK) this.chunks.splice(chunk + 1, 0, items.splice(MAX_CHUNK / 2));
  }

  /** The item must be in the set, and compare as it did when it was added. */
  remove(item: Item): void {
    const [chunk, index] = this.placeOf(item);
    this.size--;
    if (this.chunks[chunk]!.length === 1) this.chunks.splice(chunk, 1);
    else this.chunks[chunk]!.splice(index, 1);
  }

  /** All items, or those after one that need not be in the set. */
  *ascending(after?: Item): Generator<Item> {
    const [first, index] = after === undefined ? [0, 0] : this.placeOf(after);
    for (let chunk = first; chunk < this.chunks.length; chunk++) {
      for (const item of this.chunks[chunk]!.slice(chunk === first ? index : 0)) {
        if (item !== after) yield item;
      }
    }
  }

  *descending(before?: Item): Generator<Item> {
    const [last, index] = before === undefined ? [this.chunks.length, 0] : this.placeOf(before);
    for (let chunk = Math.min(last, this.chunks.length - 1); chunk >= 0; chunk--) {
      yield* this.chunks[chunk]!.slice(0, chunk === last ? index : Infinity).reverse();
    }
  }

  /** Where an item is, or would go. */
  private placeOf(item: Item): [chunk: number, index: number] {
    const { chunks, compare } = this;
    const chunk = countWhile(chunks.length - 1, (at) => compare(chunks[at]!.at(-1)!, item) < 0);
    const items = chunks[chunk] ?? [];
    return [chunk, countWhile(items.length, (at) => compare(items[at]!, item) < 0)];
  }
}

/** A binary search for the first position below `end` that fails the test. Else `end`. */
function countWhile(end: number, test: (position: number) => boolean): number {
  let low = 0;
  let high = end;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (test(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Sorted sets by name. One that is empty takes no room. */
export class SortedSets<Item> {
  private readonly sets = new Map<string, SortedSet<Item>>();

  constructor(private readonly compare: (a: Item, b: Item) => number) {}

  get(name: string): SortedSet<Item> {
    return this.sets.get(name) ?? new SortedSet(this.compare);
  }

  add(name: string, item: Item): void {
    const set = this.get(name);
    set.add(item);
    this.sets.set(name, set);
  }

  remove(name: string, item: Item): void {
    const set = this.get(name);
    set.remove(item);
    if (set.size === 0) this.sets.delete(name);
  }
}
