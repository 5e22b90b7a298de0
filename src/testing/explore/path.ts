import { GraphError } from "../../shared/graph-error.js";

/** A kind of thing that `explore` lets go otherwise than it would. */
export type Fault = "order" | "crash" | "error" | "cancel";

/** A node's timeout is tried with `order`. It counts against `depth`, or retries would multiply the cases. */
export type Kind = Fault | "timeout";

/** One of the things that can happen next. */
export interface Choice {
  /** Names it among those of its run, without anything that is random. */
  readonly id: string;
  /** What it counts as, unless it is the first choice of its choice point. */
  readonly kind: Kind;
  /** In plain words, if they are known beforehand. */
  readonly story?: string;
}

/** A moment at which a run can go on in several ways. The first is the undisturbed one. */
export interface ChoicePoint {
  readonly about: string;
  readonly choices: readonly Choice[];
}

/** A choice other than the first, and the number of the choice point at which it is taken. */
export interface Deviation {
  readonly at: number;
  readonly choice: number;
}

/** Gives the index of the choice to make at a run's choice point number `at`. */
export type Chooser = (point: ChoicePoint, at: number) => number;

/** The choice points that one run has come to, and the deviations that it has made. */
export class Path {
  readonly points: ChoicePoint[] = [];
  readonly deviations: Deviation[] = [];

  constructor(private readonly chooser: Chooser) {}

  /** The choices of its deviations that count against `depth`. */
  get faults(): Choice[] {
    const choices = this.deviations.map(({ at, choice }) => this.points[at]!.choices[choice]!);
    return choices.filter(({ kind }) => kind !== "order");
  }

  choose<W extends Choice>(about: string, choices: readonly W[]): W {
    const point = { about, choices };
    const at = this.points.push(point) - 1;
    const choice = this.chooser(point, at);
    if (choice > 0) this.deviations.push({ at, choice });
    return choices[choice]!;
  }
}

/** A run to make: it follows one that has been made, up to its last deviation. */
export interface Case {
  readonly deviations: readonly Deviation[];
  readonly earlier: readonly ChoicePoint[];
}

export const UNDISTURBED: Case = { deviations: [], earlier: [] };

/** The chooser throws if the run does not come to the choice points that the earlier one did. */
export function chooserOf({ deviations, earlier }: Case): Chooser {
  const choices = new Map(deviations.map(({ at, choice }) => [at, choice]));
  const last = deviations.at(-1)?.at ?? -1;
  return (point, at) => {
    if (at > last) return 0;
    const known = earlier[at]!;
    if (point.about !== known.about || point.choices.length !== known.choices.length)
      throw notDeterministic(`one came to ${known.about}, and the other to ${point.about}`);
    return choices.get(at) ?? 0;
  };
}

export const notDeterministic = (how: string): GraphError =>
  new GraphError(
    "INVALID_GRAPH",
    `explore(): the graph is not deterministic. Of two runs with the same faults, ${how}. ` +
      "Look there for Math.random(), or for a variable, a mock or a script that outlasts a run, " +
      "and make it anew in context().",
  );
