import type { Path, Choice } from "./path.js";

/** Something that has happened, or is about to. */
export interface Occurrence {
  /** As in `order`. */
  readonly name: string;
  /** As in a story: "`pack` finishes". */
  readonly phrase: string;
}

/** Something in flight that can finish now: a step, a router, an answer, a notice or an input. */
export interface Item extends Occurrence {
  readonly id: string;
  /** Of the items with the same line, only the oldest can finish. */
  readonly stream?: unknown;
  finish(): void;
}

const LATER: Choice = { id: "later", kind: "order" };

/**
 * What can finish now, the oldest first. Each order comes about in just one way: either one of these
 * goes next, or all of them are passed over, and the next is one that has yet to get ready.
 */
export class Scheduler {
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
    // A path outlives its trial, so a choice must not hold its item.
    const choices: Choice[] = items.map(({ id }) => ({ id, kind: "order" }));
    if (isMoreToCome()) choices.push(LATER);
    const about = () => `a moment at which ${items.map(({ phrase }) => phrase).join(" or ")}`;
    const item =
      items[choices.length > 1 ? choices.indexOf(this.path.choose(about(), choices)) : 0];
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
  noteTimer(timer: Occurrence): void {
    this.note(timer, [...this.passedOver][0]);
  }

  private note(occurrence: Occurrence, first: Occurrence = occurrence): void {
    const { name, phrase } = occurrence;
    this.order.push(name);
    this.passedOver.clear();
    if (first === occurrence) return;
    const other = first.phrase === phrase ? "its earlier step does" : first.phrase;
    this.story.push(`${phrase} before ${other}`);
  }

  private heads(): Item[] {
    const streams = new Set<unknown>();
    return [...this.items].filter((item) => {
      const { stream = item } = item;
      const isHead = !streams.has(stream);
      streams.add(stream);
      return isHead;
    });
  }
}
