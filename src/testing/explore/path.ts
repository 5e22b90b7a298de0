import { GraphError } from "../../shared/graph-error.js";

/** A kind of thing that `explore` lets go otherwise than it would. */
export type Fault = "order" | "crash" | "error" | "cancel";

/** A node's timeout is tried with `order`. It counts against `depth`, or retries would multiply the cases. */
export type Kind = Fault | "timeout";

/** One way in which a run can go on. */
export interface Way {
  /** Names it among those of its run, without anything that is random. */
  readonly id: string;
  /** What it counts as, unless it is the first way of its fork. */
  readonly kind: Kind;
  /** In plain words, if they are known beforehand. */
  readonly story?: string;
}

/** A moment at which a run can go on in several ways. The first is the undisturbed one. */
export interface Fork {
  readonly about: string;
  readonly ways: readonly Way[];
}

/** A way other than the first, and the number of the fork at which it is taken. */
export interface Turn {
  readonly at: number;
  readonly way: number;
}

/** Gives the index of the way to take at a run's fork number `at`. */
export type Guide = (fork: Fork, at: number) => number;

/** The forks that one run has come to, and the turns that it has taken. */
export class Path {
  readonly forks: Fork[] = [];
  readonly turns: Turn[] = [];

  constructor(private readonly guide: Guide) {}

  /** The ways of its turns that count against `depth`. */
  get faults(): Way[] {
    const ways = this.turns.map(({ at, way }) => this.forks[at]!.ways[way]!);
    return ways.filter(({ kind }) => kind !== "order");
  }

  choose<W extends Way>(about: string, ways: readonly W[]): W {
    const fork = { about, ways };
    const at = this.forks.push(fork) - 1;
    const way = this.guide(fork, at);
    if (way > 0) this.turns.push({ at, way });
    return ways[way]!;
  }
}

/** A run to make: it follows one that has been made, up to its last turn. */
export interface Case {
  readonly turns: readonly Turn[];
  readonly earlier: readonly Fork[];
}

export const UNDISTURBED: Case = { turns: [], earlier: [] };

/** The guide throws if the run does not come to the forks that the earlier one did. */
export function guideOf({ turns, earlier }: Case): Guide {
  const ways = new Map(turns.map(({ at, way }) => [at, way]));
  const last = turns.at(-1)?.at ?? -1;
  return (fork, at) => {
    if (at > last) return 0;
    const known = earlier[at]!;
    if (fork.about !== known.about || fork.ways.length !== known.ways.length)
      throw notDeterministic(`one came to ${known.about}, and the other to ${fork.about}`);
    return ways.get(at) ?? 0;
  };
}

export const notDeterministic = (how: string): GraphError =>
  new GraphError(
    "INVALID_GRAPH",
    `explore(): the graph is not deterministic. Of two runs with the same faults, ${how}. ` +
      "Look there for Math.random(), or for a variable, a mock or a script that outlasts a run, " +
      "and make it anew in context().",
  );
