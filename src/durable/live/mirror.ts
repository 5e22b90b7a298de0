import type { StepView } from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import { isHandover, type StepEntry, type StoredWrite } from "../format/entries.js";
import type { News, Start } from "../journal/feed.js";
import { JournalIndex } from "../journal/journal-index.js";
import { readOnlyRun, type ReplayEngine } from "../replay/replay-engine.js";
import { callerOf } from "../replay/record-step.js";
import type { Replayed } from "../replay/replay.js";
import type { EntryUpdate } from "./updates.js";

/** A step that is at work, with the deltas of its present attempt. */
export interface InFlight {
  readonly start: Start;
  /** The step itself. A replay does not enter a `ctx.call`, so within one it is the outermost caller. */
  readonly step: StepView;
  deltas: (readonly StoredWrite[])[];
}

/** A watcher's copy of a run: a replay of what is committed, and beside it the steps in flight. */
export class Mirror {
  readonly index = new JournalIndex();
  /** By the id of the step, in the order of their starts. */
  readonly inFlight = new Map<string, InFlight>();
  engine: ReplayEngine | undefined;
  /** By step, the position of the last entry that took back what it, and the steps within it, had done. */
  private readonly takenBackAt = new Map<string, number>();
  /** The same for an entry that ended its work, where the replay does not show that. */
  private readonly stoppedAt = new Map<string, number>();
  /** The steps that may have others in flight within them. */
  private readonly enclosing = new Set<string>();

  constructor(
    /** Hears of each step that has ended with the attempt of one around it. */
    private readonly onDropped?: (stepId: string) => void,
  ) {}

  apply({ entry, position, base }: EntryUpdate, plan: Plan): Replayed | undefined {
    const { index, inFlight, takenBackAt, stoppedAt, enclosing } = this;
    index.add(entry);
    if ("node" in entry) this.engine ??= readOnlyRun(plan, base, index);
    if (isHandover(entry)) {
      for (const all of [inFlight, takenBackAt, stoppedAt, enclosing]) all.clear();
    } else if (entry.type === "discard") {
      this.takeBack(entry.step, position);
    } else if (
      entry.type === "park" ||
      entry.type === "drop" ||
      (entry.type === "step" && entry.calls)
    ) {
      this.takeBack(entry.step, position);
      stoppedAt.set(entry.step, position);
      inFlight.delete(entry.step);
    } else if (entry.type === "step") {
      this.dropWithin(entry.step);
      inFlight.delete(entry.step);
    }
    // A pass through a subgraph may take the place of another, which middleware has given up.
    if (entry.type === "step" && entersSubgraph(entry)) this.takeBack(entry.parent!, position);
    const replayed = this.engine?.apply(entry);
    if (entry.type === "halt") this.dropStopped();
    return replayed;
  }

  /** The step that the news is about. Nothing if the journal has overtaken the news. */
  note(news: News): InFlight | undefined {
    const isBefore = (entry = -1) => news.position <= entry;
    if (news.type !== "start") {
      const flight = this.inFlight.get(news.step);
      if (!flight || isBefore(this.takenBackAt.get(news.step))) return undefined;
      if (news.type === "delta") flight.deltas.push(news.writes);
      return flight;
    }
    const [call] = news.calls;
    const step = this.engine?.replay.stepOf(call === undefined ? news.step : callerOf(call));
    if (!step || isBefore(this.stoppedAt.get(news.step))) return undefined;
    if (news.within.some((outer) => isBefore(this.takenBackAt.get(outer)))) return undefined;
    for (const outer of news.within) this.enclosing.add(outer);
    const flight = { start: news, step, deltas: [] };
    this.inFlight.set(news.step, flight);
    return flight;
  }

  close(): void {
    this.engine?.subscription.unsubscribe();
  }

  private dropStopped(): void {
    for (const [id, { step }] of this.inFlight) {
      if (this.engine!.replay.stepOf(step.id)) continue;
      this.inFlight.delete(id);
      this.onDropped?.(id);
    }
  }

  private takeBack(stepId: string, position: number): void {
    this.takenBackAt.set(stepId, position);
    const flight = this.inFlight.get(stepId);
    if (flight) flight.deltas = [];
    this.dropWithin(stepId);
  }

  private dropWithin(stepId: string): void {
    if (!this.enclosing.delete(stepId)) return;
    for (const [id, { start }] of this.inFlight) {
      if (!start.within.includes(stepId)) continue;
      this.inFlight.delete(id);
      this.onDropped?.(id);
    }
  }
}

const entersSubgraph = ({ parent, calls }: StepEntry): boolean =>
  parent !== undefined && (!calls || parent !== callerOf(calls.at(-1)!));
