import { Observable, Subject, merge, type Subscription } from "rxjs";
import type { Group, PlanNode } from "../plan/plan.js";
import { firstSnapshot, type Snapshot } from "../state/snapshot.js";
import type { Branch } from "./branch.js";
import { conclude } from "./conclude.js";
import { depart } from "./depart.js";
import { joinAll } from "./join-all.js";
import { joinLatest } from "./join-latest.js";
import { joinSettled } from "./join-settled.js";
import { limitGraphTime } from "./limit-time.js";
import { mergeInputs } from "./merge-inputs.js";
import { firstStep$, nodeOperator } from "./node-operator.js";
import type { Scope } from "./scope.js";
import { FIRST_KEY, stir } from "./step-key.js";
import type { Step } from "./step.js";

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
    const { plan, live } = scope;
    const { queue } = scope.run;
    const subjects = new Map<Group, Subject<Branch>>();
    const wiring: Subscription[] = [];
    // Held, so that a place which one step frees is not given to another that is about to go.
    subscriber.add(() => queue.hold(unwire, wiring));
    scope.fail = (error) => subscriber.error(error);

    const leave = (step: Step): void => {
      for (const branch of depart(step)) queue.push(deliver, branch);
    };
    const handOver = { next: (step: Step) => queue.hold(leave, step), error: scope.fail };

    const inputOf$ = (group: Group): Observable<Branch> => {
      const arrivals$ = new Subject<Branch>();
      subjects.set(group, arrivals$);
      const { mode } = group.node;
      return mode === "any"
        ? arrivals$
        : arrivals$.pipe(JOINS[mode](group, scope), mergeInputs(group, scope));
    };

    const wire = (node: PlanNode): void => {
      const { groups } = node;
      const inputs$ = groups.length === 1 ? inputOf$(groups[0]!) : merge(...groups.map(inputOf$));
      wiring.push(inputs$.pipe(nodeOperator(node, scope, pipeline$)).subscribe(handOver));
    };

    const deliver = (branch: Branch): void => {
      if (subscriber.closed) return;
      const { group } = branch.edge!;
      const { node } = group;
      if (node === plan.end) live.move(branch, undefined);
      else {
        // A node is wired when it is first reached, so a run pays only for those that it visits.
        if (!subjects.has(group)) wire(node);
        live.move(branch, node);
        subjects.get(group)!.next(branch);
      }
      settle();
    };

    const settle = (): void => {
      for (let group; !subscriber.closed && (group = live.nextSettled());)
        scope.settled$.next(group);
      if (subscriber.closed || !live.isAtRest) return;
      try {
        subscriber.next(conclude(scope));
        subscriber.complete();
      } catch (error) {
        subscriber.error(error);
      }
    };

    queue.push(() => {
      if (subscriber.closed) return;
      const first = firstBranch(scope);
      live.add(first, plan.start);
      subscriber.add(firstStep$(scope, first).subscribe(handOver));
    });
  }).pipe(limitGraphTime(scope));

function unwire(wiring: Subscription[]): void {
  for (const subscription of wiring.splice(0)) subscription.unsubscribe();
}

/** Until the step at `START` has opened, the branch holds only starting values. */
function firstBranch({ plan: { shape }, parent }: Scope): Branch {
  return {
    snapshot: firstSnapshot({ shape, start: shape.start }, undefined, parent?.branch.snapshot),
    edge: undefined,
    key: parent ? stir(parent.branch.key, -1) : FIRST_KEY,
    depth: 0,
    fork: undefined,
    item: undefined,
    activeAt: undefined,
    inputs: undefined,
    step: undefined,
  };
}
