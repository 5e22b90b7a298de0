import type { Group, Plan, PlanNode } from "../../plan/plan.js";
import { upstreamOf } from "../../plan/upstream.js";
import type { Branch } from "./branch.js";
import { LinkedList } from "../rx/linked-list.js";
import { byLastArrival } from "./logical-order.js";
import { Stream } from "./stream.js";

/** The one owner of a graph's branches in a run: which exist, which can move, and which wait. */
export class LiveBranches {
  /** The arrivals that each join holds and has not used. */
  readonly unused = new Map<Group, LinkedList<Branch>>();
  private readonly others = new LinkedList<Branch>();
  size = 0;
  /** For each node, the branches that are in a step of it or on an edge out of it. */
  private readonly active: Map<PlanNode, number> | undefined;
  private readonly hasEach: boolean;
  private moving = 0;
  private departures = 0;

  /** Only a `settled` join asks where the other branches are. */
  constructor({ hasSettledJoin, hasEach }: Plan) {
    this.hasEach = hasEach;
    this.active = hasSettledJoin ? new Map() : undefined;
  }

  get isAtRest(): boolean {
    return this.moving === 0;
  }

  /** Every branch whose snapshot may still be merged, by departure: that breaks ties in a merge. */
  all(): Branch[] {
    const branches = this.others.toArray();
    for (const held of this.unused.values()) for (const one of held.toArray()) branches.push(one);
    return branches.sort((a, b) => a.departure - b.departure);
  }

  add(branch: Branch, activeAt: PlanNode | undefined): void {
    this.size++;
    this.others.add(branch);
    this.noteDeparture(branch);
    this.move(branch, activeAt);
  }

  noteDeparture(branch: Branch): void {
    branch.departure = ++this.departures;
  }

  remove(branch: Branch): void {
    this.size--;
    this.others.remove(branch);
    this.move(branch, undefined);
  }

  /** Without `to`, the branch has stopped: at a join, at the end, or for good. */
  move(branch: Branch, to: PlanNode | undefined): void {
    const { active } = this;
    const from = branch.activeAt;
    branch.activeAt = to;
    if (to && !from) this.countMoving(branch, 1);
    if (from && !to) this.countMoving(branch, -1);
    if (!active || from === to) return;
    if (to) active.set(to, (active.get(to) ?? 0) + 1);
    if (!from) return;
    const left = active.get(from)! - 1;
    if (left > 0) active.set(from, left);
    else active.delete(from);
  }

  /** The branch waits at the join that it has reached. */
  waitAtJoin(branch: Branch): void {
    const { group } = branch.edge!;
    this.move(branch, undefined);
    if (!this.unused.has(group)) this.unused.set(group, new LinkedList());
    this.unused.get(group)!.add(branch);
  }

  markUsed(branch: Branch): void {
    const held = branch.list!;
    if (held === this.others) return;
    this.others.add(branch);
    if (held.size === 0) this.unused.delete(branch.edge!.group);
  }

  /** A join is done with the branch. */
  release(branch: Branch): void {
    this.markUsed(branch);
    this.remove(branch);
  }

  /** A join is done with all that it holds. */
  releaseAll(group: Group): Branch[] {
    const held = this.unused.get(group)!;
    this.unused.delete(group);
    this.size -= held.size;
    return held.takeAll();
  }

  /** A `settled` group that holds an arrival, and to which no other can still come. */
  nextSettled(): Group | undefined {
    if (!this.active) return undefined;
    for (const group of this.unused.keys()) {
      if (group.node.mode === "settled" && !this.isAwaited(group)) return group;
    }
    return undefined;
  }

  private countMoving({ item }: Branch, change: 1 | -1): void {
    this.moving += change;
    if (this.hasEach) Stream.count(item, change);
  }

  /**
   * An arrival at an `all` or `latest` join needs no look of its own: that join can fire only after
   * an active branch or a `settled` group further up, and those lead to `group` as well.
   */
  private isAwaited(group: Group): boolean {
    for (const node of this.active!.keys()) if (upstreamOf(group).has(node)) return true;
    for (const [other, held] of this.unused) {
      if (other === group || other.node.mode !== "settled") continue;
      if (!upstreamOf(group).has(other.node)) continue;
      if (!upstreamOf(other).has(group.node)) return true;
      if (byLastArrival(held, this.unused.get(group)!) < 0) return true;
    }
    return false;
  }
}
