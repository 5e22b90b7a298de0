import type { RecordedWrite } from "../../durable/read/recording.js";
import type { Deltas, RunHandle, StepView, Work } from "../../engine/index.js";
import type { Shape } from "../../state/define-state.js";
import { fold } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";
import { restoreInput } from "./restore-delta.js";

/** Writes again what the resumes of a stored run wrote. */
export class Updates {
  private readonly pending: { readonly time: number; readonly writes: readonly Write[] }[];
  private readonly overtaken = new WeakSet<StepView>();

  constructor(shape: Shape, recorded: readonly RecordedWrite[]) {
    this.pending = recorded.map(({ time, delta }) => ({
      time,
      writes: restoreInput(shape, delta),
    }));
  }

  /** `time` is the recording's. */
  applyUpTo(time: number, run: RunHandle): void {
    while (this.pending[0] && this.pending[0].time <= time) {
      run.amend(this.pending.shift()!.writes);
      for (const step of run.steps()) this.overtaken.add(step);
    }
  }

  /** A stored step starts over after an update. Here it goes on, so its writes are put on top. */
  rebase(work: Work): Work {
    if (work.isNested || !this.overtaken.has(work.step)) return work;
    const writes: (readonly Write[])[] = [];
    for (let at: Deltas | undefined = work.deltas; at; at = at.earlier) writes.push(at.writes);
    return { ...work, snapshot: writes.reduceRight(fold, work.step.arrival) };
  }
}
