import { asyncScheduler, finalize } from "rxjs";
import type { GraphEvent, Interceptor, WaitHandler } from "../engine/index.js";
import { END } from "../plan/names.js";
import { shownName } from "../shared/shown-name.js";
import { laneName } from "./lane-name.js";
import { toMarble, type Mark } from "./marble.js";
import type { RunObserver } from "./run-observer.js";
import { watchWaits } from "./watch-waits.js";

interface Lane {
  readonly name: string;
  readonly marks: Mark[];
  /** The numbers of its steps that are in flight, and of those that wait. */
  steps: number;
  waiting: number;
}

interface OpenStep {
  readonly lane: Lane;
  hasFailed: boolean;
  waits: boolean;
}

/** Turns a run's events into a marble string for each lane. Frame 0 is the time `origin`. */
export class LaneRecorder implements RunObserver {
  private readonly lanes = new Map<string, Lane>();
  private readonly open = new Map<string, OpenStep>();

  /** No event tells of the steps that go down with a subgraph's failed attempt. */
  readonly interceptor: Interceptor = {
    work: (step, next) => next().pipe(finalize(() => this.cut(step.id))),
    emit: ({ path, node }) => this.sign(laneName(path, node.name), "o"),
  };

  constructor(
    names: readonly string[],
    private readonly origin = 0,
  ) {
    for (const name of names) this.lane(name);
  }

  get running(): string[] {
    return [...new Set(Array.from(this.open.values(), ({ lane }) => lane.name))];
  }

  get marbles(): Record<string, string> {
    return Object.fromEntries(
      Array.from(this.lanes, ([name, { marks }]) => [name, toMarble(marks)]),
    );
  }

  onEvent(event: GraphEvent): void {
    const { type, path } = event;
    if (type === "node-start") {
      this.begin(event.stepId, laneName(path, shownName(event)));
    } else if (type === "node-end") {
      this.close(event.stepId, "|");
    } else if (type === "node-retry" || type === "node-error") {
      const step = this.open.get(event.stepId)!;
      step.hasFailed = type === "node-error";
      this.mark(step.lane, step.hasFailed ? "#" : "r");
    } else if (type === "run-end" && event.status !== "done") {
      for (const id of this.open.keys()) this.cut(id);
      this.sign(END, event.status === "failed" ? "#" : "!");
    }
  }

  aroundWaits(handler: WaitHandler): WaitHandler {
    return watchWaits(handler, {
      suspended: ({ id }) => this.setWaiting(id, true),
      resumed: ({ id }) => this.setWaiting(id, false),
    });
  }

  begin(stepId: string, name: string): void {
    const lane = this.lane(name);
    this.open.set(stepId, { lane, hasFailed: false, waits: false });
    lane.steps++;
    this.mark(lane, "^");
  }

  sign(name: string, sign: string): void {
    this.mark(this.lane(name), sign);
  }

  setWaiting(stepId: string, waits: boolean): void {
    const step = this.open.get(stepId);
    if (!step || step.waits === waits) return;
    step.waits = waits;
    step.lane.waiting += waits ? 1 : -1;
    this.mark(step.lane, waits ? "?" : "");
  }

  /** Closes a step that will have no `node-end`, if it had started. */
  private cut(stepId: string): void {
    const step = this.open.get(stepId);
    if (step) this.close(stepId, step.hasFailed ? "" : "!");
  }

  close(stepId: string, sign: string): void {
    const { lane } = this.open.get(stepId)!;
    this.setWaiting(stepId, false);
    this.open.delete(stepId);
    lane.steps--;
    this.mark(lane, sign);
  }

  private lane(name: string): Lane {
    if (!this.lanes.has(name)) this.lanes.set(name, { name, marks: [], steps: 0, waiting: 0 });
    return this.lanes.get(name)!;
  }

  private mark({ marks, steps, waiting }: Lane, sign: string): void {
    const waits = steps > 0 && waiting === steps;
    marks.push({ frame: asyncScheduler.now() - this.origin, sign, waits });
  }
}
