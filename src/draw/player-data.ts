import type { RunChart } from "./run-chart.js";
import { type StatusChange, statusChanges } from "./statuses.js";
import { detailsOf } from "./step-details.js";
import { type Outcome, type Step, outcomeText, stepName } from "./steps.js";
import { durationText, unitOf } from "./text.js";
import type { Span, TimeAxis } from "./time-axis.js";
import { type ValueEntry, ValueTable } from "./value-table.js";

/** A position of the slider, with the index of the step to show there. */
export type Stop = readonly [x: number, clock: string, step: number];

export interface PlayerStep extends Span {
  readonly name: string;
  readonly about: string;
  readonly outcome: Outcome;
  /** Headings, each with the indexes in `values` of what is under it. */
  readonly details: readonly (readonly [string, readonly number[]])[];
}

/** What the page's script needs, worked out ahead so that moving the slider has little left to do. */
export interface PlayerData {
  readonly stops: readonly Stop[];
  readonly changes: readonly StatusChange[];
  readonly steps: readonly PlayerStep[];
  readonly values: readonly ValueEntry[];
}

export function playerDataOf(chart: RunChart): PlayerData {
  const values = new ValueTable();
  const steps = chart.steps.map((step) => ({
    ...step,
    left: Math.round(step.left),
    right: Math.round(step.right),
  }));
  return {
    stops: stopsOf(chart.axis, steps),
    changes: statusChanges(steps),
    steps: steps.map((step) => ({
      name: stepName(step),
      about: `${outcomeText(step.outcome, step.duration)} · step ${step.moments[0]!.event.stepId}`,
      outcome: step.outcome,
      left: step.left,
      right: step.right,
      details: detailsOf(step).map(([heading, all]) => [
        heading,
        all.map((one) => values.add(one)),
      ]),
    })),
    values: values.entries,
  };
}

/** The slider's stops, each with the step to show: one that fails there, or else the newest. */
function stopsOf(axis: TimeAxis, steps: readonly Step[]): Stop[] {
  const clock = (ms: number) => durationText(ms, unitOf(Math.min(ms, 1000)));
  const clocks = new Map<number, string>();
  for (const { moments, startTime, duration, right } of axis.executions) {
    for (const { x, event } of moments) clocks.set(Math.round(x), clock(event.time - startTime));
    clocks.set(Math.round(right), clock(duration));
  }
  const failed = steps.filter(({ outcome }) => outcome === "failed");
  const failures = new Map(failed.map((step) => [step.right, step]));
  const running: Step[] = [];
  let started = 0;
  return Array.from(clocks, ([x, text]) => {
    while (started < steps.length && steps[started]!.left <= x) {
      running.push(steps[started]!);
      started++;
    }
    while (running.length > 0 && running.at(-1)!.right < x) running.pop();
    return [x, text, (failures.get(x) ?? running.at(-1))?.index ?? started - 1];
  });
}
