import type { RecordedStep } from "../../durable/read/recording.js";
import type { StepView } from "../../engine/index.js";
import type { Values } from "../../shared/plain.js";
import { groupBy } from "../group-by.js";
import { nodeKey } from "../recording/places.js";
import type { RecordingIndex } from "../replay/recording-index.js";
import { isCallNode } from "../replay/tool-calls.js";
import type { Comparer } from "./comparer.js";
import type { Arrivals } from "./verify-states.js";

/** The recorded steps that a rerun can reuse. Each stands for one step of the new run. */
export class StepCache {
  private readonly byNode: ReadonlyMap<string, readonly RecordedStep[]>;
  /** For each node that has been searched, its steps by the hash of what they were given. */
  private readonly indexes = new Map<string, Map<number, Set<RecordedStep>>>();
  /** The id of the step that each stands for. It recurs if a subgraph around it is tried again. */
  private readonly usedBy = new Map<RecordedStep, string>();
  private readonly usedFor = new Map<string, RecordedStep>();

  constructor(
    private readonly index: RecordingIndex,
    private readonly arrivals: Arrivals,
    private readonly comparer: Comparer,
  ) {
    this.byNode = groupBy(arrivals.keys(), ({ path, node }) => nodeKey(path, node));
  }

  /** A finished step of the same node that was given what this one is: `view`. */
  takeSame(step: StepView, view: Values): RecordedStep | undefined {
    const inPlace = this.index.stepAt(step);
    if (isCallNode(step)) return inPlace?.status === "done" ? inPlace : undefined;
    const fits = (recorded: RecordedStep | undefined): recorded is RecordedStep =>
      recorded?.status === "done" &&
      this.isFree(recorded, step) &&
      this.comparer.areEquivalent(this.viewOf(recorded, step), view);
    const first = [this.usedFor.get(step.id), inPlace].find(fits);
    if (first) return this.take(first, step);
    const similar = this.indexOf(step).get(this.comparer.hashOf(view));
    for (const recorded of similar ?? []) {
      if (fits(recorded)) return this.take(recorded, step);
      if (this.usedBy.has(recorded)) similar!.delete(recorded);
    }
    return undefined;
  }

  /** The step that stood in this one's place, whatever it was given, unless it was about another item. */
  takeInPlace(step: StepView): RecordedStep | undefined {
    const recorded = this.index.stepAt(step);
    if (!recorded || recorded.status === "unfinished") return undefined;
    if (isCallNode(step)) return recorded;
    const then = this.arrivals.get(recorded)?.state;
    const isSameItem = step.plan.shape.locals.every(
      ({ name }) => then && this.comparer.areEquivalent(then[name], step.arrival.state[name]),
    );
    return isSameItem && this.isFree(recorded, step) ? this.take(recorded, step) : undefined;
  }

  private isFree(recorded: RecordedStep, { id }: StepView): boolean {
    return (this.usedBy.get(recorded) ?? id) === id;
  }

  private take(recorded: RecordedStep, { id }: StepView): RecordedStep {
    this.usedBy.set(recorded, id);
    this.usedFor.set(id, recorded);
    return recorded;
  }

  private viewOf(recorded: RecordedStep, { node }: StepView): unknown {
    const state = this.arrivals.get(recorded)?.state;
    const { input } = node.settings;
    try {
      return state && input ? input(state) : state;
    } catch {
      // Today's option cannot read the state of then.
      return undefined;
    }
  }

  private indexOf(step: StepView): Map<number, Set<RecordedStep>> {
    const key = nodeKey(step.path, step.node.name);
    if (this.indexes.has(key)) return this.indexes.get(key)!;
    const byHash = new Map<number, Set<RecordedStep>>();
    for (const recorded of this.byNode.get(key) ?? []) {
      const hash = this.comparer.hashOf(this.viewOf(recorded, step));
      byHash.set(hash, (byHash.get(hash) ?? new Set()).add(recorded));
    }
    this.indexes.set(key, byHash);
    return byHash;
  }
}
