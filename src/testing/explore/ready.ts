import type { Path, Way } from "./path.js";

/** Something that has happened, or is about to. */
export interface Happening {
  /** As in `order`. */
  readonly name: string;
  /** As in a story: "`pack` finishes". */
  readonly phrase: string;
}

/** Something in flight that can finish now: a step, a router, an answer, a notice or an input. */
export interface Item extends Happening {
  readonly id: string;
  /** Of the items with the same line, only the oldest can finish. */
  readonly line?: unknown;
  finish(): void;
}

const LATER: Way = { id: "later", kind: "order" };

/**
 * What can finish now, the oldest first. Each order comes about in just one way: either one of these
 * goes next, or all of them are passed over, and the next is one that has yet to get ready.
 */
export class Ready {
  readonly order: string[] = [];
  private readonly items = new Set<Item>();
  private readonly passedOver = new Set<Item>();

  constructor(
    private readonly path: Path,
    private readonly story: string[],
  ) {}

  /** Whether it waits for something that is to overtake what is ready. */
  get isHoldingBack(): boolean {
    return this.passedOver.size > 0;
  }

  add(item: Item): void {
    this.items.add(item);
  }

  delete(item: Item): void {
    this.items.delete(item);
    this.passedOver.delete(item);
  }

  /** Lets one item finish. False if time must pass first. */
  next(isMoreToCome: () => boolean): boolean {
    const items = this.heads().filter((item) => !this.passedOver.has(item));
    if (items.length === 0) return false;
    // A path outlives its trial, so a way must not hold its item.
    const ways: Way[] = items.map(({ id }) => ({ id, kind: "order" }));
    if (isMoreToCome()) ways.push(LATER);
    const about = () => `a moment at which ${items.map(({ phrase }) => phrase).join(" or ")}`;
    const item = items[ways.length > 1 ? ways.indexOf(this.path.choose(about(), ways)) : 0];
    if (!item) {
      for (const each of items) this.passedOver.add(each);
      return false;
    }
    this.note(item, [...this.passedOver, ...items][0]);
    this.items.delete(item);
    item.finish();
    return true;
  }

  /** A timer, which nothing holds back, has ended a wait. */
  noteTimer(timer: Happening): void {
    this.note(timer, [...this.passedOver][0]);
  }

  private note(happening: Happening, first: Happening = happening): void {
    const { name, phrase } = happening;
    this.order.push(name);
    this.passedOver.clear();
    if (first === happening) return;
    const other = first.phrase === phrase ? "its earlier step does" : first.phrase;
    this.story.push(`${phrase} before ${other}`);
  }

  private heads(): Item[] {
    const lines = new Set<unknown>();
    return [...this.items].filter((item) => {
      const { line = item } = item;
      const isHead = !lines.has(line);
      lines.add(line);
      return isHead;
    });
  }
}
