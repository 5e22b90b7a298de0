import { Subject } from "rxjs";
import type { Group, Limits, Plan, PlanNode } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Deadline } from "../rx/deadline.js";
import { Semaphore } from "../rx/semaphore.js";
import { LiveBranches } from "../model/live-branches.js";
import type { Run } from "./run.js";
import type { Step } from "../step/step.js";

const DEFAULT_MAX_TURNS = 100_000;
const TOP: readonly string[] = Object.freeze([]);
const NO_GATES: readonly Semaphore[] = [];

/** One pass through one graph: the run's own, or a subgraph's within one of its steps. */
export class Scope {
  readonly live: LiveBranches;
  readonly path: readonly string[];
  readonly limits: Limits;
  /** The caps of this graph and of those around it, innermost first. */
  readonly gates: readonly Semaphore[];
  turns = 0;
  deadline: Deadline | undefined;
  /** Set by the pipeline. Not a closure: V8 would allocate one as old, and keep the whole run. */
  outcome!: { error(error: GraphError): void };
  private settled: Subject<Group> | undefined;
  private nodeGates: Map<PlanNode, Semaphore> | undefined;

  constructor(
    readonly run: Run,
    readonly plan: Plan,
    readonly parent: Step | undefined,
  ) {
    this.live = new LiveBranches(plan);
    const built = plan.settings;
    const { settings } = run.request;
    this.path = parent ? Object.freeze([...parent.scope.path, parent.node.name]) : TOP;
    this.limits = parent
      ? built
      : {
          maxTurns: settings.maxTurns ?? built.maxTurns ?? DEFAULT_MAX_TURNS,
          timeout: settings.timeout ?? built.timeout,
          concurrency: settings.concurrency ?? built.concurrency,
        };
    const { concurrency } = this.limits;
    const outerGates = parent?.scope.gates ?? NO_GATES;
    this.gates = concurrency ? [new Semaphore(concurrency), ...outerGates] : outerGates;
  }

  /** Names each `settled` group at the moment when it is to fire. */
  get settled$(): Subject<Group> {
    return (this.settled ??= new Subject());
  }

  /** Ends the pass with an error. */
  fail(error: GraphError): void {
    this.outcome.error(error);
  }

  /** The cap on one node's steps, if it has one. All passes through a subgraph share it. */
  gateOf(node: PlanNode): Semaphore | undefined {
    const { concurrency } = node.settings;
    if (!concurrency) return undefined;
    const gates = (this.run.root.nodeGates ??= new Map<PlanNode, Semaphore>());
    if (!gates.has(node)) gates.set(node, new Semaphore(concurrency));
    return gates.get(node);
  }

  /** This scope, and those of the subgraph steps in flight within it. */
  withSubgraphs(): Scope[] {
    const scopes: Scope[] = [this];
    for (const { live } of scopes) {
      for (const { step } of live.all()) if (step?.child) scopes.push(step.child);
    }
    return scopes;
  }
}
