import type { Case, Fault, Kind, Path } from "./path.js";

/** The cases of one rank, by the run that they branch off. They are made only when their turn comes. */
interface Bucket {
  readonly rank: readonly number[];
  readonly sources: (Iterator<Case> | undefined)[];
  head: number;
}

const isBefore = (a: readonly number[], b: readonly number[]): boolean => {
  const at = a.findIndex((number, index) => number !== b[index]);
  return at >= 0 && a[at]! < b[at]!;
};

/**
 * The cases that are still to run. Each differs from a run that has been made by one deviation after that
 * run's last, so every case comes exactly once. Those on the undisturbed order come first, and then
 * those with the fewest faults, and the fewest changes of order.
 */
export class Frontier {
  private readonly buckets = new Map<string, Bucket>();

  constructor(
    private readonly kinds: readonly Fault[],
    private readonly depth: number,
  ) {}

  /** Adds the cases that branch off a run. */
  add(path: Path): void {
    // Not the path itself, whose chooser would keep the whole trial alive.
    const run: Case = { deviations: path.deviations, earlier: path.points };
    const faults = path.faults.length;
    const swaps = path.deviations.length - faults;
    const counted = this.kinds.map((kind) => (kind === "order" ? "timeout" : kind));
    if (faults < this.depth) this.push(faults + 1, swaps, branches(run, counted));
    if (this.kinds.includes("order")) this.push(faults, swaps + 1, branches(run, ["order"]));
  }

  take(): Case | undefined {
    for (let bucket = this.firstBucket(); bucket; bucket = this.firstBucket()) {
      const next = bucket.sources[bucket.head]!.next();
      if (!next.done) return next.value;
      bucket.sources[bucket.head++] = undefined;
    }
    return undefined;
  }

  private firstBucket(): Bucket | undefined {
    let first: Bucket | undefined;
    for (const bucket of this.buckets.values()) {
      if (bucket.head < bucket.sources.length && (!first || isBefore(bucket.rank, first.rank)))
        first = bucket;
    }
    return first;
  }

  private push(faults: number, swaps: number, cases: Iterator<Case>): void {
    const rank = [Math.sign(swaps), faults, swaps];
    const key = rank.join();
    if (!this.buckets.has(key)) this.buckets.set(key, { rank, sources: [], head: 0 });
    this.buckets.get(key)!.sources.push(cases);
  }
}

function* branches({ deviations, earlier }: Case, kinds: readonly Kind[]): Generator<Case> {
  for (let at = (deviations.at(-1)?.at ?? -1) + 1; at < earlier.length; at++) {
    for (const [choice, { kind }] of earlier[at]!.choices.entries()) {
      if (choice > 0 && kinds.includes(kind))
        yield { deviations: [...deviations, { at, choice }], earlier };
    }
  }
}
