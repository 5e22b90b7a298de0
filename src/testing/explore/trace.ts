import type { Entry } from "../../durable/format/entries.js";
import type { StepView } from "../../engine/index.js";
import { END } from "../../plan/names.js";
import type { Write } from "../../state/write.js";
import { fingerprints } from "../fingerprints.js";
import type { LaneRecorder } from "../lane-recorder.js";
import { notDeterministic } from "./path.js";
import type { StepLabel, TrackedRun } from "./story.js";

interface Line {
  readonly who: string;
  readonly did: string;
  readonly value?: unknown;
}

/** All that the steps of a trial do: for its lanes, and to compare it with another. Most trials keep none. */
export class Trace {
  private readonly lines: Line[] = [];
  /** The steps that have begun and are not committed. */
  private readonly open = new Map<string, { runId: string; stepId: string; waits: boolean }>();
  private readonly endedRuns = new Set<string>();

  constructor(readonly lanes: LaneRecorder) {}

  noteStart(runId: string, stepId: string, { id, name, who }: StepLabel): void {
    this.lines.push({ who, did: "started" });
    if (this.open.has(id)) this.lanes.setWaiting(id, false);
    else this.lanes.begin(id, name);
    this.open.set(id, { runId, stepId, waits: false });
  }

  noteWrites({ who }: StepLabel, writes: readonly Write[]): void {
    this.lines.push({ who, did: "wrote", value: writes });
  }

  noteDiscard({ who, name }: StepLabel, delay: number | undefined): void {
    this.lines.push({ who, did: "failed" });
    this.lanes.sign(name, delay === undefined ? "#" : "r");
  }

  noteFailure({ id, who }: StepLabel): void {
    this.lines.push({ who, did: "failed" });
    this.close(id, "#");
  }

  noteCommit(runId: string, tracked: TrackedRun, entries: readonly Entry[]): void {
    for (const entry of entries) {
      if (entry.type === "step") this.close(tracked.steps.get(entry.step)?.id, "|");
      if (entry.type !== "end" || entry.status === "paused") continue;
      this.endedRuns.add(runId);
      if (entry.status !== "done" && tracked.keys.length === 0)
        this.lanes.sign(END, entry.status === "failed" ? "#" : "!");
    }
  }

  /** A step that waits is in the store, and so loses nothing. */
  noteCrash(): void {
    for (const [id, { waits }] of this.open) if (!waits) this.close(id, "x");
    this.lanes.sign(END, "x");
  }

  /** Call it before time passes, to tell which steps wait and which have been stopped. */
  look(stepsOf: (runId: string) => readonly StepView[] | undefined): void {
    for (const [id, open] of this.open) {
      const steps = stepsOf(open.runId);
      const step = steps?.find((each) => each.id === open.stepId);
      if (this.endedRuns.has(open.runId) || (steps && !step)) this.close(id, "!");
      else {
        open.waits = !step || step.status === "blocked";
        this.lanes.setWaiting(id, open.waits);
      }
    }
  }

  /** Throws, and names the first step that differs, unless the other trial went the same way. */
  checkSame({ lines: others }: Trace): void {
    for (let at = 0; at < Math.max(this.lines.length, others.length); at++) {
      const pair = [this.lines[at], others[at]];
      const [own, other] = pair.map((line) => (line ? `${line.who} ${line.did}` : "the run ended"));
      if (own !== other) throw notDeterministic(`in one ${own} where in the other ${other}`);
      const [ownPrint, otherPrint] = fingerprints(pair.map((line) => line!.value ?? null));
      if (ownPrint !== otherPrint) throw notDeterministic(`${own} something else in each`);
    }
  }

  private close(id: string | undefined, sign: string): void {
    if (id !== undefined && this.open.delete(id)) this.lanes.close(id, sign);
  }
}
