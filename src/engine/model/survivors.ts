import type { ParkedAttempt, Parking, StepView } from "./port.js";

/** A parked attempt that has gone on by its own work. */
export interface Survivor extends ParkedAttempt {
  /** Whether `step`, its step in this engine, is as it left it, with none of its waits ended first. */
  fits(step: StepView): boolean;
}

/** Brings the attempts that have gone on back to their steps. All is by the id of the step. */
export class Survivors {
  private readonly offered = new Map<string, Survivor>();
  private readonly accepted = new Map<string, Survivor>();
  private readonly parked = new Map<string, () => void>();

  constructor(private readonly parking: Parking) {}

  /** Its step may be parked here, or not reached yet. */
  offer(survivor: Survivor): void {
    const { id } = survivor.step;
    this.offered.set(id, survivor);
    this.parked.get(id)?.();
  }

  /** Calls `onOffer` whenever an attempt of the step is offered. Gives the function that ends this. */
  watch({ id }: StepView, onOffer: () => void): () => void {
    this.parked.set(id, onOffer);
    return () => this.parked.delete(id);
  }

  /** Whether the step's next call of its node is to be an attempt that was offered. */
  accept(step: StepView): boolean {
    const survivor = this.offered.get(step.id);
    if (!survivor) return false;
    this.offered.delete(step.id);
    if (!survivor.fits(step)) {
      survivor.drop();
      return false;
    }
    this.accepted.set(step.id, survivor);
    this.parking.unpark(step);
    return true;
  }

  /** The attempt that was accepted. Without one the node starts over, and any old attempt is dropped. */
  take(step: StepView): Survivor | undefined {
    const survivor = this.accepted.get(step.id);
    this.accepted.delete(step.id);
    if (survivor?.mark !== undefined) return survivor;
    this.parking.drop(step);
    return undefined;
  }

  end(): void {
    for (const survivor of [...this.offered.values(), ...this.accepted.values()]) survivor.drop();
  }
}
