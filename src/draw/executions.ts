import { sketch } from "../shared/wording.js";
import { withErrorRevived } from "./errors.js";
import type { DrawableEvent } from "./events.js";
import { invalid } from "./options.js";

/** A stretch of a run with no pause in it: from a `run-start` up to the next. */
export interface Execution {
  /** In order of time, and never empty. */
  readonly events: readonly DrawableEvent[];
  readonly startTime: number;
  readonly duration: number;
  /** Missing if the run is still going, or its process died. */
  readonly end: Extract<DrawableEvent, { type: "run-end" }> | undefined;
}

/** Splits before it sorts, since two executions may have run on machines whose clocks disagree. */
export function executionsOf(events: Iterable<DrawableEvent>): Execution[] {
  const groups: DrawableEvent[][] = [];
  const latestOfRun = new Map<string, DrawableEvent[]>();
  for (const event of checked(events)) {
    const opens = event.type === "run-start" && event.path.length === 0;
    if (opens || !latestOfRun.has(event.runId)) {
      groups.push([]);
      latestOfRun.set(event.runId, groups.at(-1)!);
    }
    latestOfRun.get(event.runId)!.push(event);
  }
  return groups.map((group) => {
    const events = withStepsInOrder(group.map(withErrorRevived)).sort((a, b) => a.time - b.time);
    const startTime = events[0]!.time;
    const end = events.filter((event) => event.type === "run-end").find(({ path }) => !path.length);
    return { events, startTime, duration: events.at(-1)!.time - startTime, end };
  });
}

/** Keeps a step's own events in order, even if the clock was set back while it ran. */
function withStepsInOrder(events: readonly DrawableEvent[]): DrawableEvent[] {
  const floor = events[0]!.type === "run-start" ? events[0]!.time : -Infinity;
  const latestOfStep = new Map<string, number>();
  return events.map((event) => {
    if (!("stepId" in event)) return event;
    const time = Math.max(event.time, latestOfStep.get(event.stepId) ?? floor);
    latestOfStep.set(event.stepId, time);
    return { ...event, time };
  });
}

function checked(events: Iterable<DrawableEvent>): DrawableEvent[] {
  const advice = "Collect a run's events with onEvent, or with events$ and toArray().";
  if (typeof events !== "object" || typeof events?.[Symbol.iterator] !== "function") {
    throw invalid("drawRun()", `expected a list of events, but got ${sketch(events)}. ${advice}`);
  }
  return Array.from(events, (event, index) => {
    const whole =
      typeof event?.type === "string" &&
      Number.isFinite(event.time) &&
      Array.isArray(event.path) &&
      (!("stepId" in event) || typeof event.node === "string");
    if (whole) return event;
    throw invalid("drawRun()", `events[${index}] is ${sketch(event)}, not an event. ${advice}`);
  });
}
