import { Observable, Subject, merge, type Observer, type Subscriber } from "rxjs";
import type { Group, PlanNode } from "../../plan/plan.js";
import { firstSnapshot, type Snapshot } from "../../state/snapshot.js";
import { Branch } from "../model/branch.js";
import { asGraphError } from "../model/failures.js";
import { conclude } from "./conclude.js";
import { depart } from "../routing/depart.js";
import { joinAll } from "../joins/join-all.js";
import { joinLatest } from "../joins/join-latest.js";
import { joinSettled } from "../joins/join-settled.js";
import { unlessDraining } from "../policy/limit-concurrency.js";
import { limitGraphTime$ } from "../policy/limit-time.js";
import { mergeInputs } from "../joins/merge-inputs.js";
import { MERGE_AFTER, mergeStreams } from "./merge-streams.js";
import { nodeOperator } from "./node-operator.js";
import { rollBack } from "./roll-back.js";
import { route } from "../routing/route.js";
import { open$ } from "../step/open.js";
import { addRemembered } from "../step/writes.js";
import { interceptStep$ } from "./intercept.js";
import type { Subgraphs } from "./subgraphs.js";
import type { Scope } from "../model/scope.js";
import { emitAndComplete } from "../rx/sources.js";
import { subscriberFor } from "../rx/subscriber-for.js";
import { FIRST_KEY, keyOfText, stir, type StepKey } from "../model/step-key.js";
import type { Outcome, Past, Work } from "../model/port.js";
import { Step } from "../model/step.js";

const JOINS = { all: joinAll, latest: joinLatest, settled: joinSettled };

/**
 * One pass through a graph, as a stream of its final snapshot. Each node is
 *
 *     merge(group subjects, each through its join) → node operator → outcomes → the trampoline
 *
 * and the trampoline feeds the routing subject of the group that each exit leads to.
 */
export const pipeline$ = (
  scope: Scope,
  subgraphs: Subgraphs,
  input?: unknown,
): Observable<Snapshot> =>
  limitGraphTime$(
    scope,
    new Observable<Snapshot>((subscriber) => {
      const pipeline = new Pipeline(scope, subscriber, subgraphs);
      scope.result = subscriber;
      subscriber.add(pipeline);
      scope.run.trampoline.push(pipeline.start, input, pipeline);
    }),
  );

/** Methods, not closures: V8 drops a closure's optimised code when no run holds an instance. */
class Pipeline implements Partial<Observer<Outcome<Step>>> {
  private readonly subjects = new Map<Group, Subject<Branch>>();
  /** All nodes share this one subscription. None of their streams ever completes. */
  private readonly outcomes: Subscriber<Outcome<Step>> = subscriberFor(this);
  /** The number of steps that are handing over their outcome, and have yet to complete. */
  private emitting = 0;
  private untilMerge = MERGE_AFTER;
  private hasConcluded = false;
  private needsUnwiring = true;

  constructor(
    private readonly scope: Scope,
    private readonly subscriber: Subscriber<Snapshot>,
    private readonly subgraphs: Subgraphs,
  ) {}

  start(input: unknown): void {
    const { scope, subscriber } = this;
    if (subscriber.closed) return;
    const first = firstBranch(scope);
    scope.live.add(first, scope.plan.start);
    const routes = route(scope.plan.start);
    const outcomeOf$ = (step: Step, past?: Past) =>
      routes(unlessDraining<Work<Step>>(step)(open$(step, input, past?.defaults)));
    const step = new Step(scope, scope.plan.start, first);
    subscriber.add(interceptStep$(step, outcomeOf$, routes).subscribe(this));
  }

  next(outcome: Outcome<Step>): void {
    this.emitting++;
    this.scope.run.trampoline.batch(this.apply, outcome, this);
    this.emitting--;
  }

  error(error: unknown): void {
    this.subscriber.error(error);
  }

  unsubscribe(): void {
    // Defers queued work, so that teardown cannot start a waiting step.
    this.scope.run.trampoline.batch(this.unwire, undefined, this);
  }

  private wire(node: PlanNode): void {
    const inputs = node.groups.map((group) => this.inputOf$(group));
    const inputs$ = inputs.length === 1 ? inputs[0]! : merge(...inputs);
    nodeOperator(node, this.scope, this.subgraphs)(inputs$).subscribe(this.outcomes);
  }

  private inputOf$(group: Group): Observable<Branch> {
    const { scope } = this;
    const arrivals$ = new Subject<Branch>();
    this.subjects.set(group, arrivals$);
    const { mode } = group.node;
    return mode === "any"
      ? arrivals$
      : arrivals$.pipe(JOINS[mode](group, scope), mergeInputs(group, scope));
  }

  private unwire(): void {
    if (!this.hasConcluded) {
      this.scope.isHalted = true;
      if (this.scope.run.ledger) rollBack(this.scope);
    }
    if (this.needsUnwiring) this.outcomes.unsubscribe();
  }

  private apply(outcome: Outcome<Step>): void {
    try {
      addRemembered(outcome.step);
    } catch (error) {
      return this.scope.fail(asGraphError(error));
    }
    this.scope.run.trampoline.push(this.deliverAll, depart(outcome), this);
  }

  private deliverAll(branches: readonly Branch[]): void {
    for (const branch of branches) this.deliver(branch);
    if (branches.length === 0) this.settle();
  }

  private deliver(branch: Branch): void {
    if (this.subscriber.closed) return;
    const { live, plan } = this.scope;
    const { group } = branch.edge!;
    const { node } = group;
    if (node === plan.end) {
      live.move(branch, undefined);
      if (plan.hasEach) this.mergeIfDue();
    } else {
      // A node is wired when it is first reached, so a run pays only for those that it visits.
      if (!this.subjects.has(group)) this.wire(node);
      if (node.mode === "any") live.move(branch, node);
      else live.waitAtJoin(branch);
      this.subjects.get(group)!.next(branch);
    }
    this.settle();
  }

  private mergeIfDue(): void {
    this.untilMerge--;
    if (this.untilMerge !== 0) return;
    try {
      this.untilMerge = mergeStreams(this.scope);
    } catch {
      // A reducer has refused. It will again in the final merge, which reports it.
    }
  }

  private settle(): void {
    const { scope, subscriber } = this;
    while (!subscriber.closed) {
      const group = scope.live.nextSettled();
      if (!group) break;
      scope.settled$.next(group);
    }
    if (subscriber.closed || !scope.live.isAtRest) return;
    // With no step left there is nothing to stop, and unwiring costs a quarter of a chain's time.
    if (this.emitting === 0 && scope.run.interceptors.length === 0) this.needsUnwiring = false;
    try {
      const last = conclude(scope);
      this.hasConcluded = true;
      emitAndComplete(subscriber, last);
    } catch (error) {
      subscriber.error(error);
    }
  }
}

/** Until the step at `START` has opened, the branch holds only starting values. */
function firstBranch(scope: Scope): Branch {
  const { plan, parent, callId } = scope;
  const { shape } = plan;
  const outer = callId ? undefined : parent?.arrival;
  const snapshot = firstSnapshot({ shape, start: shape.start }, undefined, outer);
  return new Branch(snapshot, undefined, firstKey(scope), 0, undefined, undefined);
}

function firstKey({ parent, callId }: Scope): StepKey {
  if (callId) return keyOfText(callId);
  return parent ? stir((parent as Step).key, -1) : FIRST_KEY;
}
