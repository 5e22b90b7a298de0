// What a step has read from memories, and what it has written to them.
import type { Values } from "../../shared/plain.js";
import { memoryId } from "../../state/define-memory.js";
import type { Shape } from "../../state/define-state.js";
import type { KindedWrite } from "../../state/memory-writes.js";

/** One call of `remember`, checked, as plain data. */
export interface Remembered {
  readonly name: string;
  readonly key: string;
  readonly writes: readonly KindedWrite[];
  /** With `each`: the number of deltas that had left before it. Absent for 0. */
  readonly after?: number;
}

/** One call of `recall`, as plain data. */
export interface Recall {
  readonly name: string;
  readonly key: string;
  readonly state: Values;
  /** Tells it from the other recalls of its attempt that have the same `after`. */
  readonly place: string;
  readonly after?: number;
}

/** The fields that each was checked by. What has been read from a journal has none. */
export const shapes = new WeakMap<Remembered, Shape>();

/** All the writes to one memory. */
export interface MemoryChange extends Pick<Remembered, "name" | "key"> {
  readonly writes: KindedWrite[];
  shape: Shape | undefined;
}

export function byMemory(all: readonly Remembered[]): MemoryChange[] {
  const changes = new Map<string, MemoryChange>();
  for (const remembered of all) {
    const { name, key, writes } = remembered;
    const id = memoryId(remembered);
    const change = changes.get(id) ?? { name, key, writes: [], shape: undefined };
    change.writes.push(...writes);
    change.shape = shapes.get(remembered) ?? change.shape;
    changes.set(id, change);
  }
  return [...changes.values()];
}

/** What a step has remembered: a list for each call of its node or middleware, which counts if that ends well. */
export class Notebook {
  private readonly lists = new Set<Remembered[]>();
  private readonly finished: { node?: Remembered[]; middleware?: Remembered[] } = {};

  /** With those of the calls that are under way. */
  get all(): Remembered[] {
    return [...this.lists].flat();
  }

  get counted(): Remembered[] {
    const { node, middleware } = this.finished;
    return [...this.lists].filter((list) => list === node || list === middleware).flat();
  }

  open(list: Remembered[]): void {
    this.lists.add(list);
  }

  /** Middleware may call a node several times, and then the last that ends well counts. */
  finish(caller: "node" | "middleware", list: Remembered[] = []): void {
    this.drop(this.finished[caller]);
    this.finished[caller] = list;
    this.lists.add(list);
  }

  drop(list: Remembered[] | undefined): void {
    if (list) this.lists.delete(list);
  }

  /** With `each`, all that has been remembered leaves with the next delta. */
  take(): Remembered[] {
    return [...this.lists].flatMap((list) => list.splice(0));
  }

  clear(): void {
    this.lists.clear();
  }
}

/** What an attempt has recalled, for the time when it starts over. */
export class Recalls {
  private readonly first = new Map<string, Recall>();
  /** With `each`, those since the last delta. A node never comes back to earlier ones. */
  private readonly latest = new Map<string, Recall>();
  private latestAfter = 0;

  get all(): Recall[] {
    return [...this.first.values(), ...this.latest.values()];
  }

  add(recall: Recall): void {
    const { place, after = 0 } = recall;
    if (after === 0) {
      this.first.set(place, recall);
      return;
    }
    if (after !== this.latestAfter) this.latest.clear();
    this.latestAfter = after;
    this.latest.set(place, recall);
  }

  /** `isAtStart` says that no delta has left in this call of the node. */
  find(place: string, after: number, isAtStart: boolean): Recall | undefined {
    const latest = after === this.latestAfter ? this.latest.get(place) : undefined;
    return latest ?? (isAtStart ? this.first.get(place) : undefined);
  }

  clear(): void {
    this.first.clear();
    this.latest.clear();
  }
}
