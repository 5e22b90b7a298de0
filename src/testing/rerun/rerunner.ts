import { NEVER, concat, from, map, of, takeWhile, tap, throwError, type Observable } from "rxjs";
import type { RecordedStep } from "../../durable/read/recording.js";
import { stepsAround } from "../../durable/replay/record-step.js";
import {
  aborted,
  siteText,
  type Interceptor,
  type Memories,
  type Middleware,
  type Outcome,
  type Past,
  type RunHandle,
  type StepView,
  type WaitHandler,
} from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { messageOf, quote } from "../../shared/wording.js";
import type { Snapshot } from "../../state/snapshot.js";
import { groupBy } from "../group-by.js";
import { deltaAt, nodeKey } from "../recording/places.js";
import { toThrow } from "../replay/play-back.js";
import { withRecordedRecalls } from "../replay/recorded-memories.js";
import { withRecordedWaits, type Served } from "../replay/recorded-waits.js";
import { restoreDelta } from "../replay/restore-delta.js";
import type { RecordingIndex } from "../replay/recording-index.js";
import { pairRoutes, plain } from "../replay/sends.js";
import { RecordedSteers } from "../replay/steers.js";
import { StepsInFlight } from "../replay/steps-in-flight.js";
import { isQuestion, waitsOf } from "../replay/recorded-calls.js";
import { forPresentCall, isCallNode, lackText } from "../replay/tool-calls.js";
import { Updates } from "../replay/updates.js";
import type { RunObserver } from "../run-observer.js";
import { defaultsToKeep } from "./defaults.js";
import { Comparer } from "./comparer.js";
import type { Arrivals } from "./verify-states.js";
import { StepCache } from "./step-cache.js";

/** The node paths that `changed` and `keep` name. */
export interface NodeSelection {
  readonly changed: readonly (readonly string[])[];
  readonly keep: readonly (readonly string[])[];
}

/** Decides for each step of a new run whether a recorded one takes its place. */
export class Rerunner implements RunObserver {
  readonly ran: string[] = [];
  readonly reused: string[] = [];
  readonly comparer = new Comparer();
  refusal: GraphError | undefined;
  run!: RunHandle;
  private readonly cache: StepCache;
  private readonly steers: RecordedSteers;
  private readonly updates: Updates;
  private readonly inFlight = new StepsInFlight();
  /** What stands for each step that has begun. Nothing if it runs. */
  private readonly decisions = new WeakMap<StepView, Observable<Values> | undefined>();
  /** The ids of the steps that were reused, and of those that ran, each with the steps around it. */
  private readonly reusedIds = new Set<string>();
  private readonly ranIds = new Set<string>();
  /** The snapshots of the branches that were sent another delta than in the recording. */
  private readonly resent = new WeakSet<Snapshot>();
  /** For each node, its recorded steps that are not yet paired with a new one, the last first. */
  private readonly unpaired: ReadonlyMap<string, RecordedStep[]>;
  private readonly counterparts = new WeakMap<StepView, RecordedStep | undefined>();

  readonly interceptor: Interceptor = {
    step: (step, next) => {
      if (step.compensates && this.wasOnlyReused(step.compensates))
        return of({ step, snapshot: step.arrival, deltas: undefined, isNested: false });
      const whileInFlight = this.inFlight.track<Outcome>(step);
      return next(this.pastOf(step)).pipe(
        tap((outcome) => this.noteSends(outcome)),
        whileInFlight,
      );
    },
    work: (_step, next) => next().pipe(map((work) => this.updates.rebase(work))),
  };

  /** It must be the outermost, since what was recorded has been through all the others. */
  readonly middleware: Middleware = ({ stepId, state, isSubgraph, compensates }, next) => {
    const step = this.inFlight.get(stepId);
    if (isSubgraph || compensates) return next();
    if (!this.decisions.has(step)) this.decisions.set(step, this.decide(step, state));
    return this.decisions.get(step) ?? next();
  };

  constructor(
    plan: Plan,
    private readonly index: RecordingIndex,
    arrivals: Arrivals,
    private readonly selection: NodeSelection,
    private readonly served: Served,
  ) {
    this.cache = new StepCache(index, arrivals, this.comparer);
    this.steers = new RecordedSteers(plan.shape, index.recording);
    this.updates = new Updates(plan.shape, index.recording.updates);
    this.unpaired = groupBy(index.current.toReversed(), ({ path, node }) => nodeKey(path, node));
  }

  /** An answer is given again only to the same question: a yes to one refund is none to another. */
  aroundWaits(handler: WaitHandler): WaitHandler {
    return withRecordedWaits(handler, () => this.run, this.served, {
      waitsFor: (step) => waitsOf(this.counterparts.get(step)),
      fits: (recorded, { value }) =>
        recorded.status === "received" &&
        (!isQuestion(recorded) || this.comparer.isSameQuestion(recorded.value, value)),
      delayOf: () => 0,
    });
  }

  aroundMemories(own: Memories): Memories {
    return withRecordedRecalls(own, this.index);
  }

  /** Such a step has had no effect, so there is nothing to undo. */
  private wasOnlyReused(stepId: string): boolean {
    return this.reusedIds.has(stepId) && !this.ranIds.has(stepId);
  }

  /** A step gets the inputs and updates that its counterpart had. */
  private pastOf(step: StepView): Past | undefined {
    if (!step.node.body) return { defaults: defaultsToKeep(this.index, step) };
    if (step.emission || step.compensates) return undefined;
    const nextOfNode = this.unpaired.get(nodeKey(step.path, step.node.name))?.pop();
    const recorded = this.index.stepAt(step) ?? (isCallNode(step) ? undefined : nextOfNode);
    this.counterparts.set(step, recorded);
    if (recorded && !this.index.wasSubgraph(step))
      this.updates.applyUpTo(recorded.endedAt ?? recorded.startedAt, this.run);
    return this.steers.pastOf(recorded, this.run);
  }

  private decide(step: StepView, view: Values): Observable<Values> | undefined {
    const names = [...step.path, step.node.name];
    const changed = closest(this.selection.changed, names);
    const isKept = closest(this.selection.keep, names) > changed;
    const mayReuse = step.calls.length === 0 && (isKept || changed === 0);
    let recorded = mayReuse ? this.cache.takeSame(step, view) : undefined;
    if (isKept && !this.resent.has(step.arrival)) recorded ??= this.cache.takeInPlace(step);
    if (isKept && !recorded) return this.refuse(step, lackText(step));
    try {
      if (recorded) return this.reuse$(step, recorded);
    } catch (error) {
      if (isKept)
        return this.refuse(step, `wrote what today's state refuses (${messageOf(error)})`);
    }
    this.ran.push(names.join("/"));
    for (const id of idsAround(step)) this.ranIds.add(id);
    this.comparer.generated.add(step.uniqueId);
    return undefined;
  }

  /** Throws if today's state refuses a write. */
  private reuse$(step: StepView, { writes, status, error }: RecordedStep): Observable<Values> {
    const renamed = isCallNode(step)
      ? forPresentCall(step, writes)
      : this.comparer.translate(writes);
    const deltas$ = from(renamed.map(({ delta }) => restoreDelta(step.plan.shape, delta)));
    this.reused.push([...step.path, step.node.name].join("/"));
    for (const id of idsAround(step)) this.reusedIds.add(id);
    if (status === "done") return deltas$;
    const failure$ = throwError(() => toThrow(error, step.node.name));
    // What has left a node with `each` must not leave again at a retry.
    return concat(deltas$.pipe(takeWhile(() => step.attempt === 1)), failure$);
  }

  private noteSends({ step, exits = [] }: Outcome): void {
    const recorded = this.index.routesAt(step);
    if (!recorded || this.selection.keep.length === 0) return;
    for (const { exit, route } of pairRoutes(exits, recorded)) {
      if (!route || !exit.sent || isCallNode({ plan: step.plan, node: exit.edge.group.node }))
        continue;
      if (!this.comparer.areEquivalent(plain(route.sent ?? {}), plain(deltaAt(step, exit.sent))))
        this.resent.add(exit.snapshot);
    }
  }

  /** The run fails as a whole, so that no retry or `onError` hides it, and undoes the steps that ran. */
  private refuse(step: StepView, what: string): Observable<never> {
    const { node, path } = step;
    const name = quote([...path, node.name].join("/"));
    const message = `rerun(): ${siteText(step)} ${what}. To let it run, take ${name} out of keep.`;
    this.refusal ??= new GraphError("GRAPH_MISMATCH", message, { node: node.name, path });
    this.run.afterAwait(() => this.run.fail(aborted(this.refusal), step.id));
    return NEVER;
  }
}

const idsAround = (step: StepView): string[] => [step.id, ...(stepsAround(step) ?? [])];

/** The length of the longest of the paths that lead to a node or to a subgraph around it. */
const closest = (paths: NodeSelection["keep"], names: readonly string[]): number =>
  paths
    .filter((path) => path.every((name, depth) => name === names[depth]))
    .reduce((most, { length }) => Math.max(most, length), 0);
