import { isContainer } from "../../state/seal.js";
import { diff } from "./diff.js";
import type { Entry, StoredWrite } from "./entries.js";
import { frozen } from "./frozen.js";
import { isPlainData } from "./instances.js";
import { applyPatch, type Patch } from "./patch.js";

/** A write as the change from the one before it to a field of that name. `null` is no change. */
type PatchedWrite = Omit<StoredWrite, "value"> & { readonly patch: Patch | null };

/** A lighter value is stored whole, which is easier to read and hardly longer. */
const LEAST_WEIGHT = 100;
/** A heavier one is not compared: if its parts are shared many times over, that might never end. */
const MOST_WEIGHT = 10_000_000;
const CHARACTERS_PER_PART = 16;

/**
 * Lets a step that edits a large value store only the edit. Writer and readers each pass all of a
 * journal's entries through one of these, in order, so no patch depends on the graph.
 */
export class WritePatches {
  private readonly latest = new Map<string, unknown>();

  /** `earlier` are the journal's entries so far, with whole values. */
  constructor(earlier: readonly Entry[] = []) {
    for (const entry of earlier) this.unpack(entry);
  }

  /** The text to store for the next entry. Throws what `encode` does for the entry as it is. */
  pack(entry: Entry, encode: (entry: object) => string): string {
    const packed = this.mapWholeWrites(entry, (write) => {
      const stored = patched(write, this.latest.get(write.name));
      this.latest.set(write.name, write.value);
      return stored;
    });
    try {
      return encode(packed);
    } catch {
      this.reset();
      // A patch is nested deeper than its value, and so may be refused where that is not.
      return encode(entry);
    }
  }

  /** Call when the entry that was packed last is not stored, so that no patch builds on it. */
  reset(): void {
    this.latest.clear();
  }

  /** The next entry, with whole values. */
  unpack(entry: Entry): Entry {
    return this.mapWholeWrites(entry, (stored) => {
      const write = "patch" in stored ? this.restored(stored as PatchedWrite) : stored;
      this.latest.set(write.name, frozen(write.value));
      return write;
    }) as Entry;
  }

  private restored({ patch, ...write }: PatchedWrite): StoredWrite {
    return { ...write, value: applyPatch(this.latest.get(write.name), patch ?? undefined) };
  }

  private mapWholeWrites(entry: Entry, change: (write: StoredWrite) => object): object {
    if (entry.type !== "step" || !entry.deltas?.some((writes) => writes.some(isWhole)))
      return entry;
    const deltas = entry.deltas.map((writes) =>
      writes.map((write) => (isWhole(write) ? change(write) : write)),
    );
    return { ...entry, deltas };
  }
}

const isWhole = ({ of, kind }: StoredWrite): boolean =>
  kind === "replace" || of === "overwrite" || of === "local";

function patched(write: StoredWrite, before: unknown): StoredWrite | PatchedWrite {
  const weight = before === undefined ? 0 : weightOf(write.value);
  if (weight < LEAST_WEIGHT || weight > MOST_WEIGHT) return write;
  const { value, ...rest } = write;
  // A Map or a Date may have been changed in place since it was stored.
  if (!isPlainData(before) || !isPlainData(value)) return write;
  const patch = diff(before, value) ?? null;
  return 2 * weightOf(patch) < weight ? { ...rest, patch } : write;
}

const weights = new WeakMap<object, number>();

/** About how many parts a value has. It looks into each part only once. */
function weightOf(value: unknown): number {
  if (typeof value === "string") return 1 + value.length / CHARACTERS_PER_PART;
  if (!isContainer(value)) return 1;
  let weight = weights.get(value);
  if (weight === undefined) {
    weight = Object.values(value).reduce<number>((total, part) => total + weightOf(part), 1);
    weights.set(value, weight);
  }
  return weight;
}
