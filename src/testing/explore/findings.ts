import { messageOf } from "../../shared/wording.js";
import { withoutIds } from "../fingerprints.js";
import type { Case, Path, Deviation } from "./path.js";

/** A case that has failed. */
export interface Finding {
  readonly case: Case;
  readonly error: unknown;
  /** The stories of its faults, which are the same for every step of a loop or a fan-out. */
  readonly faults: readonly string[];
  readonly message: string;
  readonly lostSteps: number;
}

/** Whether `b` says nothing that `a` does not say with no more faults. */
function explains(a: Finding, b: Finding): boolean {
  const left = [...b.faults];
  for (const fault of a.faults) {
    if (!left.includes(fault)) return false;
    left.splice(left.indexOf(fault), 1);
  }
  return a.message === b.message || (a.faults.length > 0 && left.length > 0);
}

const startsWith = (deviations: readonly Deviation[], first: readonly Deviation[]): boolean =>
  first.length > 0 &&
  first.every(
    ({ at, choice }, index) => deviations[index]?.at === at && deviations[index].choice === choice,
  );

/** The failures of a search, each with the fewest faults that cause it. */
export class Findings {
  private kept: Finding[] = [];

  /** The simplest first. */
  get all(): Finding[] {
    return this.kept.toSorted(
      (a, b) =>
        a.faults.length - b.faults.length ||
        a.case.deviations.length - b.case.deviations.length ||
        a.lostSteps - b.lostSteps,
    );
  }

  add({ deviations, points, faults }: Path, error: unknown, lostSteps: number): void {
    const found: Finding = {
      case: { deviations, earlier: points },
      error,
      lostSteps,
      faults: faults.map(({ story }) => story!),
      message: withoutIds(messageOf(error)),
    };
    // Another order on top of what fails by itself is nothing new either.
    const isReordered = (known: Finding) =>
      known.faults.join() === found.faults.join() &&
      (known.faults.length > 0 || startsWith(deviations, known.case.deviations));
    if (this.kept.some((known) => explains(known, found) || isReordered(known))) return;
    this.kept = [...this.kept.filter((known) => !explains(found, known)), found];
  }
}
