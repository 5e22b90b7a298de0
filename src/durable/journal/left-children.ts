import type { Entry } from "../format/entries.js";

/** Finds the children that their step ended without, such as the loser of a race. Nothing can await them any more. */
export class LeftChildren {
  /** Their run ids. The run's owner removes each that it has cancelled, or that has ended. */
  readonly ids = new Set<string>();
  /** The run ids of the children that may still be awaited, by the id of their wait. */
  private readonly open = new Map<string, string>();
  /** By step, the ids of its waits for children, with those of its subgraph and calls. */
  private readonly waitsByStep = new Map<string, string[]>();

  add(entry: Entry): void {
    if (entry.type === "wait" && entry.child !== undefined) {
      this.open.set(entry.id, entry.child);
      for (const step of [entry.step, ...(entry.within ?? [])]) this.waitsOf(step).push(entry.id);
    } else if (entry.type === "settle") {
      this.open.delete(entry.id);
    } else if (entry.type === "step" && this.waitsByStep.has(entry.step)) {
      this.endStep(entry.step);
    }
  }

  private waitsOf(step: string): string[] {
    if (!this.waitsByStep.has(step)) this.waitsByStep.set(step, []);
    return this.waitsByStep.get(step)!;
  }

  private endStep(step: string): void {
    for (const waitId of this.waitsOf(step)) {
      const child = this.open.get(waitId);
      if (child !== undefined) this.ids.add(child);
      this.open.delete(waitId);
    }
    this.waitsByStep.delete(step);
  }
}
