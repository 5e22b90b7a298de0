import { Observable, merge, type Observer, type Subscriber, type Subscription } from "rxjs";
import type { Group, PlanNode } from "../../plan/plan.js";
import { firstSnapshot, type Snapshot } from "../../state/snapshot.js";
import { Branch } from "../model/branch.js";
import { conclude } from "./conclude.js";
import { depart } from "../routing/depart.js";
import { joinAll } from "../joins/join-all.js";
import { joinLatest } from "../joins/join-latest.js";
import { joinSettled } from "../joins/join-settled.js";
import { limitGraphTime } from "../policy/limit-time.js";
import { mergeInputs } from "../joins/merge-inputs.js";
import { firstStep$, nodeOperator } from "./node-operator.js";
import { RoutingSubject } from "../rx/routing-subject.js";
import type { Scope } from "./scope.js";
import { emitAndComplete } from "../rx/sources.js";
import { FIRST_KEY, stir } from "../model/step-key.js";
import type { Step } from "../step/step.js";

const JOINS = { all: joinAll, latest: joinLatest, settled: joinSettled };

/**
 * One pass through a graph, as a stream of its final snapshot. Each node is
 *
 *     merge(group subjects, each through its join) → node operator → routes → the run's queue
 *
 * and the queue feeds the routing subject of the group that each route leads to.
 */
export const pipeline$ = (scope: Scope): Observable<Snapshot> =>
  new Observable<Snapshot>((subscriber) => {
    const pipeline = new Pipeline(scope, subscriber);
    scope.outcome = subscriber;
    subscriber.add(pipeline);
    scope.run.queue.push(pipeline.start, undefined, pipeline);
  }).pipe(limitGraphTime(scope));

/** Methods, not closures: V8 drops a closure's optimised code when no run holds an instance. */
class Pipeline implements Partial<Observer<Step>> {
  private readonly subjects = new Map<Group, RoutingSubject<Branch>>();
  private readonly wiring: Subscription[] = [];

  constructor(
    private readonly scope: Scope,
    private readonly subscriber: Subscriber<Snapshot>,
  ) {}

  start(): void {
    const { scope, subscriber } = this;
    if (subscriber.closed) return;
    const first = firstBranch(scope);
    scope.live.add(first, scope.plan.start);
    subscriber.add(firstStep$(scope, first).subscribe(this));
  }

  next(step: Step): void {
    this.scope.run.queue.hold(this.handOver, step, this);
  }

  error(error: unknown): void {
    this.subscriber.error(error);
  }

  unsubscribe(): void {
    // Held, so that a place which one step frees is not given to another that is about to go.
    this.scope.run.queue.hold(this.unwire, undefined, this);
  }

  private wire(node: PlanNode): void {
    const inputs = node.groups.map((group) => this.inputOf$(group));
    const inputs$ = inputs.length === 1 ? inputs[0]! : merge(...inputs);
    this.wiring.push(inputs$.pipe(nodeOperator(node, this.scope, pipeline$)).subscribe(this));
  }

  private inputOf$(group: Group): Observable<Branch> {
    const { scope } = this;
    const arrivals$ = new RoutingSubject<Branch>();
    this.subjects.set(group, arrivals$);
    const { mode } = group.node;
    return mode === "any"
      ? arrivals$
      : arrivals$.pipe(JOINS[mode](group, scope), mergeInputs(group, scope));
  }

  private unwire(): void {
    for (const subscription of this.wiring.splice(0)) subscription.unsubscribe();
  }

  private handOver(step: Step): void {
    step.run.queue.push(this.deliverAll, depart(step), this);
  }

  private deliverAll(branches: readonly Branch[]): void {
    for (const branch of branches) this.deliver(branch);
  }

  private deliver(branch: Branch): void {
    if (this.subscriber.closed) return;
    const { live, plan } = this.scope;
    const { group } = branch.edge!;
    const { node } = group;
    if (node === plan.end) live.move(branch, undefined);
    else {
      // A node is wired when it is first reached, so a run pays only for those that it visits.
      if (!this.subjects.has(group)) this.wire(node);
      if (node.mode === "any") live.move(branch, node);
      else live.hold(branch);
      this.subjects.get(group)!.next(branch);
    }
    this.settle();
  }

  private settle(): void {
    const { scope, subscriber } = this;
    for (let group; !subscriber.closed && (group = scope.live.nextSettled());)
      scope.settled$.next(group);
    if (subscriber.closed || !scope.live.isAtRest) return;
    try {
      emitAndComplete(subscriber, conclude(scope));
    } catch (error) {
      subscriber.error(error);
    }
  }
}

/** Until the step at `START` has opened, the branch holds only starting values. */
function firstBranch({ plan: { shape }, parent }: Scope): Branch {
  const snapshot = firstSnapshot({ shape, start: shape.start }, undefined, parent?.arrival);
  const key = parent ? stir(parent.branch.key, -1) : FIRST_KEY;
  return new Branch(snapshot, undefined, key, 0, undefined, undefined);
}
