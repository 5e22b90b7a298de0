import type { Shape } from "../../state/define-state.js";
import { deepEqual } from "../../shared/content.js";
import type { Values } from "../../shared/plain.js";
import { applyWrite, exportedWrites, type Snapshot } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";

/** Live state: every branch's writes, folded into one state in the order in which they come. */
export class LiveState {
  private state: Values | undefined;

  constructor(
    private readonly shape: Shape,
    private readonly show: (state: Values) => void,
  ) {}

  /** Shows `state`, unless that is what it shows already. */
  correct(state: Values): void {
    if (!deepEqual(state, this.state)) this.set(state);
  }

  /** Adds writes that were made on `branch`, which may be in a subgraph. */
  add(branch: Snapshot, writes: readonly Write[], before?: Snapshot): void {
    // A lone branch has done this very fold already.
    if (!branch.outer && before && before.state === this.state) return this.set(branch.state);
    for (; branch.outer; branch = branch.outer) writes = exportedWrites(branch.frame, writes);
    this.addOwn(writes);
  }

  /** Adds writes to the fields of the run's own graph. */
  addOwn(writes: readonly Write[]): void {
    if (writes.length === 0) return;
    const state = { ...this.state };
    for (const write of writes) {
      try {
        state[write.name] = applyWrite(
          this.shape.byName.get(write.name)!.rules,
          state[write.name],
          write,
        );
      } catch {
        // A reducer may refuse this order, which no branch has. Watching must not fail the run.
      }
    }
    this.set(Object.freeze(state));
  }

  private set(state: Values): void {
    this.state = state;
    this.show(state);
  }
}
