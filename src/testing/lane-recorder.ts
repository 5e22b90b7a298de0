import type { GraphEvent } from "../engine/index.js";
import { END } from "../plan/names.js";
import { laneName } from "./lane-name.js";
import { toMarble, type Mark } from "./marble.js";

interface OpenStep {
  readonly lane: string;
  hasFailed: boolean;
}

/** Turns a run's events into a marble string for each lane. */
export class LaneRecorder {
  private readonly marks: Map<string, Mark[]>;
  private readonly open = new Map<string, OpenStep>();

  constructor(names: readonly string[]) {
    this.marks = new Map(names.map((name) => [name, []]));
  }

  get running(): string[] {
    return [...new Set(Array.from(this.open.values(), ({ lane }) => lane))];
  }

  get marbles(): Record<string, string> {
    return Object.fromEntries(Array.from(this.marks, ([lane, marks]) => [lane, toMarble(marks)]));
  }

  record(event: GraphEvent): void {
    const { type, time, path } = event;
    if (type === "node-start") {
      const lane = laneName(path, event.node);
      this.open.set(event.stepId, { lane, hasFailed: false });
      this.mark(lane, time, "^");
    } else if (type === "node-end") {
      this.mark(this.open.get(event.stepId)!.lane, time, "|");
      this.open.delete(event.stepId);
    } else if (type === "node-retry" || type === "node-error") {
      const step = this.open.get(event.stepId)!;
      step.hasFailed = type === "node-error";
      this.mark(step.lane, time, step.hasFailed ? "#" : "r");
    } else if (type === "run-end" && event.status !== "done") {
      for (const id of this.open.keys()) this.cut(id, time);
      this.mark(END, time, event.status === "failed" ? "#" : "!");
    }
  }

  /** Closes a step that will have no `node-end`, if it had started. */
  cut(stepId: string, frame: number): void {
    const step = this.open.get(stepId);
    if (step && !step.hasFailed) this.mark(step.lane, frame, "!");
    this.open.delete(stepId);
  }

  private mark(lane: string, frame: number, sign: string): void {
    if (!this.marks.has(lane)) this.marks.set(lane, []);
    this.marks.get(lane)!.push({ frame, sign });
  }
}
