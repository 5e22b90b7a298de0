import type { StepView } from "../../engine/index.js";
import { isSubgraph, type Plan } from "../../plan/plan.js";
import type { Values } from "../../shared/plain.js";
import type { Entry, StoredWrite } from "../format/entries.js";
import type { News } from "../journal/feed.js";
import { JournalIndex } from "../journal/journal-index.js";
import { isTurn } from "../journal/standing.js";
import { readOnlyRun, type ReplayRun } from "../replay/replay-run.js";
import type { Replayed } from "../replay/replay.js";

/** A step that is at work, with the deltas of its present attempt. */
export interface InFlight {
  readonly step: StepView;
  deltas: (readonly StoredWrite[])[];
}

/** The positions of the last entries that made news of a step void. */
interface Voided {
  /** Its deltas and chunks, and all news from within its subgraph. */
  attempt?: number;
  /** Its start too. */
  parked?: number;
}

/** A watcher's copy of a run: a replay of what is committed, and beside it the steps in flight. */
export class Mirror {
  readonly index = new JournalIndex();
  /** By the id of the step, in the order of their starts. */
  readonly inFlight = new Map<string, InFlight>();
  engine: ReplayRun | undefined;
  private readonly voided = new WeakMap<StepView, Voided>();

  constructor(private readonly plan: Plan) {}

  apply(entry: Entry, position: number, base: Values): Replayed | undefined {
    const { index, inFlight } = this;
    index.add(entry);
    if ("node" in entry) this.engine ??= readOnlyRun(this.plan, base, index);
    const replayed = this.engine?.apply(entry);
    if (isTurn(entry)) inFlight.clear();
    else if (entry.type === "discard") this.takeBack(entry.step, { attempt: position });
    else if (entry.type === "park") {
      this.takeBack(entry.step, { attempt: position, parked: position });
      inFlight.delete(entry.step);
    } else if (entry.type === "step") {
      inFlight.delete(entry.step);
      // A subgraph's `START` begins a pass, perhaps in the place of another.
      if (entry.parent) this.takeBack(entry.parent, { attempt: position });
      else if (isSubgraph(replayed!.step.node.body)) this.dropLeft();
    }
    return replayed;
  }

  /** The step that the news is about. Nothing if the journal has overtaken the news. */
  note(news: News): InFlight | undefined {
    const step = this.engine?.replay.stepOf(news.step);
    if (!step || this.isVoid(step, news)) return undefined;
    if (news.type === "start") this.inFlight.set(step.id, { step, deltas: [] });
    const flight = this.inFlight.get(step.id);
    if (news.type === "delta") flight?.deltas.push(news.writes);
    return flight;
  }

  close(): void {
    this.engine?.subscription.unsubscribe();
  }

  private takeBack(stepId: string, voided: Voided): void {
    const step = this.engine?.replay.stepOf(stepId);
    if (step) this.voided.set(step, { ...this.voided.get(step), ...voided });
    const flight = this.inFlight.get(stepId);
    if (flight) flight.deltas = [];
    if (voided.parked === undefined) this.dropLeft();
  }

  /** Forgets the steps of the passes through subgraphs that are over. */
  private dropLeft(): void {
    for (const [id, { step }] of this.inFlight)
      if (step.parent && this.engine!.replay.stepOf(id) !== step) this.inFlight.delete(id);
  }

  private isVoid(step: StepView, { type, position }: News): boolean {
    const isBefore = (entry: number | undefined) => entry !== undefined && position <= entry;
    for (let outer = step.parent; outer; outer = outer.parent)
      if (isBefore(this.voided.get(outer)?.attempt)) return true;
    return isBefore(this.voided.get(step)?.[type === "start" ? "parked" : "attempt"]);
  }
}
