import type { Values } from "../shared/plain.js";
import { compact } from "./compact.js";
import type { Shape } from "./define-state.js";
import { graft, type History } from "./history.js";
import { firstSnapshot, merge, type Snapshot } from "./snapshot.js";

/** Histories are compacted after this many runs, and later if many cells are left. */
const COMPACT_AFTER = 64;

/** One run's share in a carried state. */
export interface CarriedRun {
  /** The state to start from, unless nothing is carried yet. */
  readonly seeds: Values | undefined;
  /** Takes the run's last snapshot, and gives the carried state with its writes. */
  finish(last: Snapshot): Values;
  /** To be called however the run ends. */
  close(): void;
}

/**
 * The state that goes from run to run where runs overlap. They are treated as branches of one run:
 * each starts from what has finished, and is merged in when it finishes.
 */
export class CarriedState {
  private carried: Snapshot;
  /** What each run in flight started from. */
  private readonly starts = new Map<CarriedRun, Snapshot>();
  private untilCompact = COMPACT_AFTER;

  constructor(
    shape: Shape,
    private seeds: Values | undefined,
  ) {
    this.carried = firstSnapshot({ shape, start: shape.start }, seeds);
  }

  begin(): CarriedRun {
    const start = this.carried;
    const run: CarriedRun = {
      seeds: this.seeds,
      finish: (last) => this.mergeIn(start, last),
      close: () => this.starts.delete(run),
    };
    this.starts.set(run, start);
    return run;
  }

  private mergeIn(start: Snapshot, { state, histories }: Snapshot): Values {
    const branch = {
      ...start,
      state,
      histories: histories.map((history, index) => movedOnto(start.histories[index]!, history)),
    };
    this.carried = start === this.carried ? branch : merge([this.carried, branch]);
    this.seeds = this.carried.state;
    this.untilCompact--;
    if (this.untilCompact <= 0) {
      const live = [this.carried, ...this.starts.values()];
      this.untilCompact = COMPACT_AFTER + live.length + compact(live);
    }
    return this.seeds;
  }
}

/** A run's own writes on top of `past`, the history of the value that it was seeded with. */
function movedOnto(past: History, history: History): History {
  const own: History[] = [];
  for (let cell = history; cell.depth > 0; cell = cell.previous) {
    if (cell.write.kind !== "seed") own.push(cell);
  }
  return own.reduceRight((moved, cell) => graft(moved, cell, cell.role), past);
}
