/** Lists of items by name, each in the order that `compare` gives. No two items may compare equal. */
export class SortedIndex<Item> {
  private readonly lists = new Map<string, Item[]>();

  constructor(private readonly compare: (a: Item, b: Item) => number) {}

  get(name: string): readonly Item[] {
    return this.lists.get(name) ?? [];
  }

  add(name: string, item: Item): void {
    const list = this.lists.get(name);
    if (list) list.splice(this.countBefore(list, item), 0, item);
    else this.lists.set(name, [item]);
  }

  /** The item must be in the list, and compare as it did when it was added. */
  remove(name: string, item: Item): void {
    const list = this.lists.get(name)!;
    list.splice(this.countBefore(list, item), 1);
    if (list.length === 0) this.lists.delete(name);
  }

  countBefore(list: readonly Item[], item: Item): number {
    let [low, high] = [0, list.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.compare(list[middle]!, item) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
