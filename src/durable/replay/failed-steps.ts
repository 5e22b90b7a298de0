import type { StepView } from "../../engine/index.js";
import type { StepPlace } from "../format/entries.js";

/** Remembers which steps an error has failed, innermost first, until an entry names them. */
export class FailedSteps {
  private readonly byError = new WeakMap<object, StepPlace[]>();
  /** For a subgraph's step, those of the last failure inside it. */
  private readonly byParent = new WeakMap<StepView, StepPlace[]>();

  add(error: object, step: StepView, place: StepPlace): void {
    const places = [...this.of(error), place];
    this.byError.set(error, places);
    if (step.parent) this.byParent.set(step.parent, places);
  }

  of(error: object): StepPlace[] {
    return this.byError.get(error) ?? [];
  }

  /** As `of`, and forgets them, so that no later entry names them again. */
  take(error: object): StepPlace[] {
    const places = this.of(error);
    this.byError.delete(error);
    return places;
  }

  /** As `take`, for the last failure inside a subgraph's step. */
  takeWithin(parent: StepView): StepPlace[] | undefined {
    const places = this.byParent.get(parent);
    this.byParent.delete(parent);
    return places;
  }
}
