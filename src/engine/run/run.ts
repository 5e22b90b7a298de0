import { asyncScheduler, type MonoTypeOperatorFunction } from "rxjs";
import { v4 as uuid } from "uuid";
import type { Limits, Plan } from "../../plan/plan.js";
import { compact } from "../../state/compact.js";
import type { Author } from "../../state/field.js";
import type { Values } from "../../shared/plain.js";
import type { GraphEvent, StepNews } from "../model/events.js";
import { flattenForks } from "../model/logical-order.js";
import { LiveState } from "../model/live-state.js";
import { Trampoline } from "../rx/trampoline.js";
import { Scope } from "./scope.js";
import type { Seam } from "../model/port.js";
import type { Step } from "../step/step.js";
import { Unwinding } from "../rx/unwind.js";
import { liveSnapshots } from "./merged-state.js";

/** A question that a node has put. */
export interface Interrupt {
  readonly id: string;
  readonly node: string;
  readonly value: unknown;
}

/** The caller's options, as the engine reads them. */
export interface RunSettings extends Limits {
  readonly signal?: AbortSignal | undefined;
  readonly context?: unknown;
  readonly runId?: string | undefined;
  readonly newId?: (() => string) | undefined;
  readonly onInterrupt?: ((interrupt: Interrupt) => unknown) | undefined;
}

export interface RunRequest {
  readonly plan: Plan;
  readonly input: unknown;
  readonly settings: RunSettings;
  /** Gives the checked state to continue from. */
  readonly seeds?: ((author: Author) => Values | undefined) | undefined;
  readonly listener?: ((event: GraphEvent) => void) | undefined;
  readonly onState?: ((state: Values) => void) | undefined;
  readonly seam?: Seam | undefined;
  /** Wraps each step's work while the step has its place under the caps. For `rxfabric/testing`. */
  readonly aroundStep?: ((step: Step) => MonoTypeOperatorFunction<Step>) | undefined;
}

/** Histories are compacted after this many steps and deltas, and later if many are left. */
const TIDY_AFTER = 256;
/** Ranking forks compares branches pairwise, so it is left until they are few. */
const FLATTEN_UP_TO = 256;

/** Node builds a UUID as a rope of ten times its size. `toLowerCase` makes one flat string of it. */
const newUuid = (): string => uuid().toLowerCase();

/** What one run's graphs, the top one and its subgraphs, share. */
export class Run {
  readonly queue = new Trampoline();
  readonly root: Scope;
  readonly seam: Seam | undefined;
  readonly preview: LiveState | undefined;
  /** The author of the input, of filters and of merge strategies. */
  readonly author: Author;
  /** Absent when nobody listens, so that `run.report?.(...)` does not even build the event. */
  report: ((step: Step, news: StepNews) => void) | undefined;
  /** Whether code has asked for a `context` that the run was not given. */
  hasMissedContext = false;
  private id: string | undefined;
  private subgraphs: Unwinding | undefined;
  private untilTidy = TIDY_AFTER;
  private widest = 0;

  constructor(readonly request: RunRequest) {
    const { plan, settings, listener, onState, seam } = request;
    this.id = settings.runId;
    this.seam = seam;
    this.author = { node: null, newId: settings.newId ?? newUuid };
    this.preview = onState && new LiveState(plan.shape, onState);
    this.root = new Scope(this, plan, undefined);
    this.report =
      listener &&
      ((step, news) => {
        const { node, id: stepId, attempt, scope } = step;
        listener({ ...news, ...this.stamp(scope), node: node.name, stepId, attempt });
      });
  }

  get runId(): string {
    return (this.id ??= uuid());
  }

  get unwinding(): Unwinding {
    return (this.subgraphs ??= new Unwinding(this.queue));
  }

  stamp({ path }: Scope = this.root): Pick<GraphEvent, "runId" | "time" | "path"> {
    return { runId: this.runId, time: asyncScheduler.now(), path };
  }

  /** Call after each step and delta, when every snapshot that matters is on a live branch. */
  tidyIfDue(): void {
    this.widest = Math.max(this.widest, this.root.live.size);
    if (--this.untilTidy + 4 * this.widest > 0) return;
    this.widest = 0;
    const snapshots = [];
    for (const scope of this.root.withSubgraphs()) {
      for (const snapshot of liveSnapshots(scope)) snapshots.push(snapshot);
      if (scope.live.size <= FLATTEN_UP_TO) flattenForks(scope.live.all());
    }
    this.untilTidy = TIDY_AFTER + 4 * (snapshots.length + compact(snapshots));
  }
}
