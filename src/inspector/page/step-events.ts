import type { DrawableEvent } from "../../draw/sittings.js";
import type { RunView, StepRow } from "../protocol.js";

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

/** A run's steps as the events that the marble diagram is drawn from. A `stepId` is a step's index. */
export function eventsOf({ steps, startedAt, duration, record }: RunView): DrawableEvent[] {
  const events: DrawableEvent[] = [];
  const ofRun = (time: number) => ({ runId: "", path: [], time });
  const ofStep = (index: number, time: number) => {
    const { names } = steps[index]!;
    const path = names.slice(0, -1);
    return { runId: "", path, time, node: names.at(-1)!, stepId: `${index}`, attempt: 1 };
  };
  const moments = steps
    .flatMap((step, index) =>
      momentsOf(step).map(([kind, time]) => ({ kind, time: Math.max(time, step.start), index })),
    )
    .sort((a, b) => a.time - b.time);

  /** For each step in flight, the number of its open waits. */
  const inFlight = new Map<number, number>();
  const isAtWork = ([index, waits]: [number, number]) => {
    const depth = steps[index]!.names.length;
    const hasInner = () => [...inFlight.keys()].some((at) => steps[at]!.names.length > depth);
    return waits === 0 && !hasInner();
  };

  let now = startedAt;
  events.push({ type: "run-start", ...ofRun(now) });
  for (const { kind, time, index } of moments) {
    if (time - now >= LEAST_PAUSE && ![...inFlight].some(isAtWork)) {
      events.push({ type: "run-end", status: "paused", ...ofRun(now) });
      events.push({ type: "run-start", ...ofRun(time) });
      for (const open of inFlight.keys())
        events.push({ type: "node-start", ...ofStep(open, time) });
    }
    now = time;
    const about = ofStep(index, time);
    const { status, error } = steps[index]!;
    const waits = inFlight.get(index) ?? 0;
    if (kind === "start") {
      inFlight.set(index, 0);
      events.push({ type: "node-start", ...about });
    } else if (kind === "wait") {
      inFlight.set(index, waits + 1);
      events.push({ type: "interrupt", id: "", value: undefined, ...about });
    } else if (kind === "wake") {
      if (waits > 0) inFlight.set(index, waits - 1);
    } else if (kind === "retry") {
      events.push({ type: "node-retry", error, delay: 0, ...about });
    } else {
      inFlight.delete(index);
      events.push(
        status === "failed"
          ? { type: "node-error", error, ...about }
          : { type: "node-end", ...about },
      );
    }
  }
  const { status } = record;
  if (status !== "running" && status !== "queued") {
    const end = [...inFlight].some(isAtWork) ? Math.max(now, startedAt + duration) : now;
    events.push({ type: "run-end", status, ...ofRun(end) });
  }
  return events;
}
