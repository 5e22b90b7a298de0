import { Subject } from "rxjs";
import type { Group, Limits, Plan, PlanNode } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Snapshot } from "../../state/snapshot.js";
import { captureContext, type AsyncContext } from "../rx/async-context.js";
import type { Deadline } from "../rx/deadline.js";
import { Semaphore } from "../rx/semaphore.js";
import type { Branch } from "./branch.js";
import { LiveBranches } from "./live-branches.js";
import type { Middleware } from "./middleware.js";
import type { StepView } from "./port.js";
import type { Runtime } from "./runtime.js";
import type { Stream } from "./stream.js";

/** What a scope knows of its steps, and of the step that it is within. */
export interface ScopedStep extends StepView {
  readonly scope: Scope;
  readonly parent: ScopedStep | undefined;
  readonly branch: Branch;
  /** What the node sees. */
  readonly view: Snapshot["state"];
  /** Its branch's snapshot with the writes of the present attempt. */
  readonly latest: Snapshot;
  readonly stream: Stream | undefined;
  /** The pass through its subgraph that is in flight. */
  readonly child: Scope | undefined;
  /** The passes through the graphs that it calls. */
  readonly called: Iterable<Scope>;
}

const TOP: readonly string[] = Object.freeze([]);
const NONE: readonly never[] = [];

/** One pass through one graph: the run's own, or that of a subgraph or called graph within a step. */
export class Scope {
  readonly live: LiveBranches;
  readonly path: readonly string[];
  /** The ids of the `ctx.call`s around it, outermost first. */
  readonly calls: readonly string[];
  /** The caps of this graph and of those around it, innermost first. */
  readonly semaphores: readonly Semaphore[];
  /** The run's, then that of each graph from the outermost to this one. */
  readonly middleware: readonly Middleware[];
  /** Where its nodes and routers run. */
  asyncContext: AsyncContext = captureContext();
  /** The countdowns of its graph's timeout, and of its subgraph node's. */
  deadline: Deadline | undefined = undefined;
  parentDeadline: Deadline | undefined = undefined;
  turns = 0;
  /** The live state of a called graph that somebody watches. */
  calledState: Runtime["liveState"] = undefined;
  /** Whether it has stopped short of its end. */
  isHalted = false;
  /** From its first compensation on: all that its branches wrote, merged, and then the compensations. */
  remains: Snapshot | undefined = undefined;
  /** The pass's subscriber, set by the pipeline. A closure in its place would keep ended runs alive for longer. */
  result!: { error(error: GraphError): void };
  private readonly root: Scope;
  private settled: Subject<Group> | undefined;
  private nodeSemaphores: Map<PlanNode, Semaphore> | undefined;

  constructor(
    readonly run: Runtime,
    readonly plan: Plan,
    readonly limits: Limits,
    readonly parent: ScopedStep | undefined,
    outerMiddleware = parent?.scope.middleware ?? NONE,
    /** Present if a `ctx.call` has begun it. It then shares no state with its parent. */
    readonly callId?: string,
  ) {
    this.root = parent?.scope.root ?? this;
    this.live = new LiveBranches(plan);
    this.path = parent ? Object.freeze([...parent.path, parent.node.name]) : TOP;
    const calls = parent?.calls ?? TOP;
    this.calls = callId ? [...calls, callId] : calls;
    const { concurrency } = limits;
    const outer = parent?.scope.semaphores ?? NONE;
    this.semaphores = concurrency ? [new Semaphore(concurrency), ...outer] : outer;
    const own = plan.settings.use as readonly Middleware[] | undefined;
    this.middleware = own ? [...outerMiddleware, ...own] : outerMiddleware;
  }

  /** Names each `settled` group at the moment when it is to fire. */
  get settled$(): Subject<Group> {
    return (this.settled ??= new Subject());
  }

  /** The pass that the innermost `ctx.call` around this one has begun. */
  get called(): Scope | undefined {
    return this.callId ? this : this.parent?.scope.called;
  }

  /** The live state that this graph's writes reach: the run's, or a called graph's. */
  get liveState(): Runtime["liveState"] {
    return this.calls.length === 0 ? this.run.liveState : this.called!.calledState;
  }

  /** The steps in flight in this graph. */
  get steps(): ScopedStep[] {
    return this.live.all().flatMap((branch) => stepOn(branch) ?? []);
  }

  /** A subgraph's pass runs in the async context of its step's attempt, and under its timeout. */
  join(asyncContext: AsyncContext, parentDeadline: Deadline | undefined): void {
    this.asyncContext = asyncContext;
    this.parentDeadline = parentDeadline;
  }

  /** Ends the pass with an error. */
  fail(error: GraphError): void {
    this.result.error(error);
  }

  /** The cap on one node's steps, if it has one. All passes through a subgraph share it. */
  semaphoreOf(node: PlanNode): Semaphore | undefined {
    const { concurrency } = node.settings;
    if (!concurrency) return undefined;
    const semaphores = (this.root.nodeSemaphores ??= new Map<PlanNode, Semaphore>());
    if (!semaphores.has(node)) semaphores.set(node, new Semaphore(concurrency));
    return semaphores.get(node);
  }

  /** This scope, and those of the subgraph steps in flight within it; if asked, of called graphs too. */
  withSubgraphs(andCalled = false): Scope[] {
    const scopes: Scope[] = [this];
    for (const { steps } of scopes) {
      for (const { child, called } of steps) {
        if (child) scopes.push(child);
        if (andCalled) for (const scope of called) scopes.push(scope);
      }
    }
    return scopes;
  }
}

export const stepOn = (branch: Branch): ScopedStep | undefined =>
  branch.step as ScopedStep | undefined;
