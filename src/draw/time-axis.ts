import type { DrawableEvent } from "./events.js";
import type { Execution } from "./executions.js";
import { durationText, unitOf } from "./text.js";

/** The least width of a step, which lets one that took no time be seen. */
const STEP_WIDTH = 30;
const PAUSE_WIDTH = 96;
const USUAL_WIDTH = 640;
const TICK_GAP = 90;

const ROUND_COUNTS: Record<string, readonly number[]> = {
  ms: [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000],
  s: [1, 2, 5, 15, 30, 60],
  min: [1, 2, 5, 15, 30, 60],
  h: [1, 2, 6, 12, 24],
};

/** The events that get room of their own within a step. */
const LANDMARKS = new Set(["node-retry", "node-error", "interrupt", "node-end"]);

interface Moment {
  readonly event: DrawableEvent;
  readonly x: number;
}

/** A stretch of the axis. */
export interface Span {
  readonly left: number;
  readonly right: number;
}

export function overlap(a: Span, b: Span): Span | undefined {
  const left = Math.max(a.left, b.left);
  const right = Math.min(a.right, b.right);
  return left <= right ? { left, right } : undefined;
}

export interface PlacedExecution extends Execution, Span {
  readonly moments: readonly Moment[];
  readonly ticks: readonly { readonly x: number; readonly text: string }[];
}

export interface TimeAxis {
  readonly executions: readonly PlacedExecution[];
  readonly width: number;
  /** Below 1 if the run had to be squeezed to fit. */
  readonly zoom: number;
}

/**
 * Gives every event an x. Distance is time, except that a step too short to see is widened, and
 * that the wait between two executions has one width, whether it lasted a second or a year.
 */
export function timeAxis(executions: readonly Execution[], maxWidth: number): TimeAxis {
  const total = (measure: (execution: Execution) => number) =>
    executions.reduce((sum, execution) => sum + measure(execution), 0);
  const widthAt = (scale: number) => total((execution) => spread(execution, scale).width);

  const wanted = Math.max(USUAL_WIDTH, 1.5 * widthAt(0));
  const scale = Math.min(STEP_WIDTH, wanted / total(({ duration }) => duration));
  const pauses = Math.max(0, executions.length - 1);
  const pauseWidth = pauses === 0 ? 0 : Math.min(PAUSE_WIDTH, maxWidth / 3 / pauses);
  const zoom = Math.min(1, (maxWidth - pauses * pauseWidth) / widthAt(scale));

  let right = -pauseWidth;
  const placed = executions.map((execution) => {
    const left = right + pauseWidth;
    const { moments: unplaced, width } = spread(execution, scale);
    const moments = unplaced.map(({ event, x }) => ({ event, x: left + x * zoom }));
    right = left + width * zoom;
    const ticks = ticksOf(execution, moments, scale * zoom, width * zoom);
    return { ...execution, moments, ticks, left, right };
  });
  return { executions: placed, width: right, zoom };
}

function spread({ events, startTime }: Execution, scale: number) {
  const lastLandmarks = new Map<string, number>();
  let x = 0;
  let time = startTime;
  let width = 0;
  const moments = events.map((event): Moment => {
    x += (event.time - time) * scale;
    time = event.time;
    if (event.type === "node-start") {
      lastLandmarks.set(event.stepId, x);
      width = x + STEP_WIDTH;
    } else if ("stepId" in event && LANDMARKS.has(event.type)) {
      x = Math.max(x, (lastLandmarks.get(event.stepId) ?? x) + STEP_WIDTH);
      lastLandmarks.set(event.stepId, x);
    } else if (event.type === "run-end") {
      x = Math.max(x, width);
    }
    return { event, x };
  });
  return { moments, width: Math.max(x, width) };
}

/** Round times since the execution began, each at the place where the clock reached it. */
function ticksOf(execution: Execution, moments: readonly Moment[], scale: number, width: number) {
  const { startTime, duration } = execution;
  const interval = roundUp(Math.max(1, (duration * TICK_GAP) / Math.max(width, 1)));
  const ticks = [{ x: moments[0]!.x, text: "0" }];
  let passed = 0;
  for (let elapsed = interval; elapsed <= duration; elapsed += interval) {
    const time = startTime + elapsed;
    while (passed + 1 < moments.length && moments[passed + 1]!.event.time < time) passed++;
    const { x, event } = moments[passed]!;
    const tick = { x: x + (time - event.time) * scale, text: tickText(elapsed, interval) };
    if (tick.x - ticks.at(-1)!.x >= TICK_GAP * 0.7) ticks.push(tick);
  }
  return ticks;
}

/** In a unit small enough to tell one tick from the next. */
const tickText = (elapsed: number, interval: number): string =>
  durationText(elapsed, unitOf(Math.min(elapsed, interval * 10)));

/** The next interval that a clock would call round. */
function roundUp(ms: number): number {
  const [name, unit] = unitOf(ms);
  const counts = ROUND_COUNTS[name] ?? [];
  return unit * (counts.find((count) => count * unit >= ms) ?? Math.ceil(ms / unit));
}
