import type { Case, Fault, Kind, Path } from "./path.js";

/** The cases of one rank, by the run that they branch off. They are made only when their turn comes. */
interface Line {
  readonly rank: readonly number[];
  readonly sources: (Iterator<Case> | undefined)[];
  head: number;
}

const isBefore = (a: readonly number[], b: readonly number[]): boolean => {
  const at = a.findIndex((number, index) => number !== b[index]);
  return at >= 0 && a[at]! < b[at]!;
};

/**
 * The cases that are still to run. Each differs from a run that has been made by one turn after that
 * run's last, so every case comes exactly once. Those on the undisturbed order come first, and then
 * those with the fewest faults, and the fewest changes of order.
 */
export class Frontier {
  private readonly lines = new Map<string, Line>();

  constructor(
    private readonly kinds: readonly Fault[],
    private readonly depth: number,
  ) {}

  /** Adds the cases that branch off a run. */
  add(path: Path): void {
    // Not the path itself, whose guide would keep the whole trial alive.
    const run: Case = { turns: path.turns, earlier: path.forks };
    const faults = path.faults.length;
    const swaps = path.turns.length - faults;
    const counted = this.kinds.map((kind) => (kind === "order" ? "timeout" : kind));
    if (faults < this.depth) this.push(faults + 1, swaps, branches(run, counted));
    if (this.kinds.includes("order")) this.push(faults, swaps + 1, branches(run, ["order"]));
  }

  take(): Case | undefined {
    for (let line; (line = this.firstLine());) {
      const next = line.sources[line.head]!.next();
      if (!next.done) return next.value;
      line.sources[line.head++] = undefined;
    }
    return undefined;
  }

  private firstLine(): Line | undefined {
    let first: Line | undefined;
    for (const line of this.lines.values()) {
      if (line.head < line.sources.length && (!first || isBefore(line.rank, first.rank)))
        first = line;
    }
    return first;
  }

  private push(faults: number, swaps: number, cases: Iterator<Case>): void {
    const rank = [Math.sign(swaps), faults, swaps];
    const key = rank.join();
    if (!this.lines.has(key)) this.lines.set(key, { rank, sources: [], head: 0 });
    this.lines.get(key)!.sources.push(cases);
  }
}

function* branches({ turns, earlier }: Case, kinds: readonly Kind[]): Generator<Case> {
  for (let at = (turns.at(-1)?.at ?? -1) + 1; at < earlier.length; at++) {
    for (const [way, { kind }] of earlier[at]!.ways.entries()) {
      if (way > 0 && kinds.includes(kind)) yield { turns: [...turns, { at, way }], earlier };
    }
  }
}
