import { compact } from "../../state/compact.js";
import { ledgerOf } from "../model/ledger.js";
import { flattenForks } from "../model/logical-order.js";
import { liveSnapshots } from "../model/merged-state.js";
import type { Scope } from "../model/scope.js";

/** The fewest steps and deltas between two compactions. */
const LEAST_INTERVAL = 256;
/** A compaction visits every branch and every write that is left. Each of those delays the next by so many steps. */
const STEPS_PER_VISIT = 4;
/** Ranking forks compares branches pairwise, so it is left until they are few. */
const FLATTEN_UP_TO = 256;

/** Keeps a long run small: now and then it shortens its branches' histories and chains of forks. */
export class Compactor {
  private stepsLeft = LEAST_INTERVAL;
  private mostBranches = 0;

  constructor(
    private readonly root: Scope,
    /** Whether the final histories must hold each write of the run. */
    private readonly keepsAllWrites: boolean,
  ) {}

  compactIfDue(): void {
    const { live, run } = this.root;
    this.mostBranches = Math.max(this.mostBranches, live.size);
    this.stepsLeft--;
    if (this.stepsLeft + STEPS_PER_VISIT * this.mostBranches > 0) return;
    // A rollback holds snapshots that are on no branch.
    if (!ledgerOf(run)?.rollbacks) this.compact();
  }

  private compact(): void {
    const { root } = this;
    const snapshots = [];
    for (const scope of root.withSubgraphs(true)) {
      for (const snapshot of liveSnapshots(scope)) snapshots.push(snapshot);
      if (scope.live.size <= FLATTEN_UP_TO) flattenForks(scope.live.all());
    }
    const writesLeft = compact(snapshots, this.keepsAllWrites, root.run.steers?.owedTo(snapshots));
    this.mostBranches = 0;
    this.stepsLeft = LEAST_INTERVAL + STEPS_PER_VISIT * (snapshots.length + writesLeft);
  }
}
