import type { GraphEvent } from "../../engine/model/events.js";
import type { Step } from "../../engine/step/step.js";
import { defined, type StepPlace } from "../format/entries.js";

/**
 * Stands between the engine's events and a durable run's listener. A replay is silent, a step's end
 * is told only when it is committed, and the run's end is left to the session.
 */
export class LiveEvents {
  isReplaying = true;
  private readonly starts = new Map<string, number>();
  private readonly uncommitted = new Map<string, GraphEvent[]>();
  private readonly failing = new Map<string, StepPlace>();

  constructor(private readonly listener: ((event: GraphEvent) => void) | undefined) {}

  /** The steps that have failed with nothing to take their place. */
  get failedSteps(): StepPlace[] {
    return [...this.failing.values()];
  }

  startOf(step: Step): number | undefined {
    return this.starts.get(step.id);
  }

  receive(event: GraphEvent): void {
    if (this.isReplaying || event.type === "run-end") return;
    if (event.type === "node-start") this.starts.set(event.stepId, event.time);
    if (event.type === "node-error") {
      const { stepId: step, node, path, attempt, time } = event;
      const since = this.starts.get(step) ?? time;
      this.failing.set(step, defined<StepPlace>({ step, node, path, attempt, since }));
    }
    if (event.type === "node-retry" || event.type === "node-end") this.forgive(event);
    if (event.type === "node-end") {
      this.uncommitted.set(event.stepId, [event]);
    } else if (event.type === "route") {
      this.uncommitted.set(event.stepId, [...(this.uncommitted.get(event.stepId) ?? []), event]);
    } else this.listener?.(event);
  }

  committed({ id }: Step): void {
    const events = this.uncommitted.get(id) ?? [];
    this.uncommitted.delete(id);
    this.starts.delete(id);
    if (this.listener) events.forEach((event) => this.listener!(event));
  }

  /** A retry or `onError` has taken the place of a step, and so of those in its subgraph. */
  private forgive({ stepId, path, node }: Extract<GraphEvent, { node: string }>): void {
    for (const { step, path: inner = [] } of this.failing.values()) {
      const isWithin = [...path, node].every((name, level) => name === inner[level]);
      if (step === stepId || isWithin) this.failing.delete(step);
    }
  }
}
