import type { DrawableEvent } from "../../draw/events.js";
import type { RunView } from "../protocol/run.js";
import { stepIdOf, type StepRow } from "../protocol/step.js";

/** A stretch this long in which no step is at work is drawn as a pause, of a fixed width. */
const LEAST_PAUSE = 1000;

type Kind = "start" | "retry" | "wait" | "wake" | "end";

function momentsOf({ start, end, retries = [], waits = [] }: StepRow): [Kind, number][] {
  const moments: [Kind, number][] = [["start", start]];
  for (const time of retries) moments.push(["retry", time]);
  for (const [from, to] of waits) {
    moments.push(["wait", from]);
    if (to !== null) moments.push(["wake", to]);
  }
  if (end !== undefined) moments.push(["end", end]);
  return moments;
}

/** By time. Within one millisecond they go by step, but a subgraph's step ends after those within it. */
function momentsInOrder(steps: readonly StepRow[]) {
  const moments = steps.flatMap((step, index) =>
    momentsOf(step).map(([kind, time]) => ({
      kind,
      time: Math.max(time, step.start),
      index,
      place: index,
    })),
  );
  /** By time and subgraph, the last place of a moment within it. */
  const lastWithin = new Map<string, number>();
  for (const moment of [...moments].reverse()) {
    const { names } = steps[moment.index]!;
    const own = JSON.stringify([moment.time, names]);
    const outer = JSON.stringify([moment.time, names.slice(0, -1)]);
    if (moment.kind === "end") moment.place = lastWithin.get(own) ?? moment.place;
    lastWithin.set(outer, Math.max(lastWithin.get(outer) ?? 0, moment.place));
  }
  return moments.sort((a, b) => a.time - b.time || a.place - b.place || b.index - a.index);
}

/** `row` is the index of its step. */
export type RowEvent = DrawableEvent & { readonly row?: number };

const isWithin = (inner: StepRow, outer: StepRow): boolean =>
  inner.names.length > outer.names.length &&
  outer.names.every((name, depth) => name === inner.names[depth]);

/** A run's steps as the events that the marble diagram is drawn from. */
export function eventsOf({ steps, startedAt, duration, record }: RunView): RowEvent[] {
  const events: RowEvent[] = [];
  const ofRun = (time: number) => ({ runId: "", path: [], time });
  const ofStep = (index: number, time: number) => {
    const { id, names } = steps[index]!;
    // A step that was run again takes the place of its earlier try.
    const stepId = stepIdOf(id);
    const path = names.slice(0, -1);
    return { runId: "", path, time, node: names.at(-1)!, stepId, attempt: 1, row: index };
  };

  /** For each step in flight, the number of its open waits. */
  const inFlight = new Map<number, number>();
  const neverEnding = new Set<number>();
  const hasInner = (index: number) =>
    [...inFlight.keys()].some((other) => isWithin(steps[other]!, steps[index]!));
  const isAtWork = ([index, waits]: [number, number]) => waits === 0 && !hasInner(index);
  /** A step that never ended, and has no step around it any more, was cut off. */
  function dropCutOff(outer: number): void {
    const rest = () => [...inFlight.keys()].filter((index) => index !== outer);
    for (const index of neverEnding) {
      const step = steps[index]!;
      if (!isWithin(step, steps[outer]!)) continue;
      const depth = steps[outer]!.names.length;
      const isAround = (other: StepRow) => other.names.length === depth && isWithin(step, other);
      if (!rest().some((other) => isAround(steps[other]!))) inFlight.delete(index);
    }
  }

  let now = startedAt;
  events.push({ type: "run-start", ...ofRun(now) });
  for (const { kind, time, index } of momentsInOrder(steps)) {
    if (time - now >= LEAST_PAUSE && ![...inFlight].some(isAtWork)) {
      events.push({ type: "run-end", status: "paused", ...ofRun(now) });
      events.push({ type: "run-start", ...ofRun(time) });
      for (const open of inFlight.keys())
        events.push({ type: "node-start", ...ofStep(open, time) });
    }
    now = time;
    const about = ofStep(index, time);
    const { status, error, end } = steps[index]!;
    const waits = inFlight.get(index) ?? 0;
    if (kind === "start") {
      inFlight.set(index, 0);
      if (end === undefined) neverEnding.add(index);
      events.push({ type: "node-start", ...about });
    } else if (kind === "wait") {
      inFlight.set(index, waits + 1);
      events.push({ type: "interrupt", id: "", value: undefined, ...about });
    } else if (kind === "wake") {
      if (waits > 0) inFlight.set(index, waits - 1);
    } else if (kind === "retry") {
      events.push({ type: "node-retry", error, delay: 0, ...about });
      dropCutOff(index);
    } else {
      inFlight.delete(index);
      dropCutOff(index);
      if (status === "failed") events.push({ type: "node-error", error, ...about });
      // A journal holds a step only once it is routed.
      else events.push({ type: "node-end", ...about }, { type: "route", targets: [], ...about });
    }
  }
  const { status } = record;
  if (status !== "running" && status !== "queued") {
    const end = [...inFlight].some(isAtWork) ? Math.max(now, startedAt + duration) : now;
    events.push({ type: "run-end", status, ...ofRun(end) });
  }
  return events;
}
