import { useMemo, useState } from "preact/hooks";
import { lanesOf } from "../../draw/lanes.js";
import { AXIS_HEIGHT, RUN_OUT } from "../../draw/plot.js";
import { executionsOf } from "../../draw/executions.js";
import { statusChanges, type NodeStatus } from "../../draw/statuses.js";
import { stepsOf, type Step } from "../../draw/steps.js";
import { MARGIN } from "../../draw/theme.js";
import { timeAxis } from "../../draw/time-axis.js";
import type { RunView } from "../protocol/run.js";
import { eventsOf, type RowEvent } from "./step-events.js";

const LANE_ROOM = { laneHeight: 120, leastRowHeight: 2 };
/** Pixels for each step, at the least, which bounds what is drawn at once. */
const LEAST_ROOM = 1;
const USUAL_ROOM = 30;

const rowOf = ({ moments }: Step): number => (moments[0]!.event as RowEvent).row!;

/** A run as `drawRun` would lay it out. A row has a bar for each execution that it was open in. */
function chartOf(run: RunView, width: number) {
  const { description } = run.drawing;
  const axis = timeAxis(executionsOf(eventsOf(run)), width);
  const bars = stepsOf(axis.executions, description);
  const lanes = lanesOf(description, bars, LANE_ROOM);
  /** By row: its last bar, and where that ends. */
  const places = new Map<number, { bar: Step; x: number; y: number }>();
  for (const { steps, ys } of lanes) {
    steps.forEach((bar, at) =>
      places.set(rowOf(bar), { bar, x: MARGIN + bar.right, y: AXIS_HEIGHT + ys[at]! }),
    );
  }
  // Events do not tell a step that waits from one at work, while the run goes on.
  const isWaiting = (bar: Step) =>
    bar.outcome === "unfinished" && run.steps[rowOf(bar)]!.status === "paused";
  // A subgraph's step ends after those within it.
  const depthOf = (row: number) => run.steps[row]!.names.length;
  const byEnd = [...run.steps.keys()].sort(
    (a, b) => places.get(a)!.x - places.get(b)!.x || depthOf(b) - depthOf(a),
  );
  return {
    /** The rows, in the order in which they ended. */
    byEnd,
    axis,
    lanes,
    places,
    height: lanes.reduce((sum, { height }) => sum + height, 0),
    rowOfBar: bars.map(rowOf),
    // A step that was cut off inside a subgraph leaves no word of that.
    steps: run.steps.map((step, row): typeof step =>
      places.get(row)!.bar.outcome === "cancelled" ? { ...step, status: "cancelled" } : step,
    ),
    changes: statusChanges(
      bars.map((bar) => (isWaiting(bar) ? { ...bar, outcome: "paused" } : bar)),
    ),
  };
}

export type Chart = ReturnType<typeof chartOf>;

/** Each node's status as the step in row `at` ended, or with -1 at present. */
export function statusesAt({ changes, places, axis }: Chart, at: number): Map<string, NodeStatus> {
  const chosen = places.get(at)?.bar;
  const until = chosen?.right ?? axis.width;
  const statuses = new Map<string, NodeStatus>();
  for (const [x, key, , status] of changes) {
    if (x > until) break;
    if (x < until || status !== "running") statuses.set(key, status);
  }
  if (chosen?.outcome === "failed") statuses.set(chosen.key, "failed");
  return statuses;
}

/** The chart at the present zoom. There is none until `setRoom` has been given the pixels for it. */
export function useChart(run: RunView) {
  const [room, setRoom] = useState<number>();
  const [zoom, setZoom] = useState(0);
  const count = run.steps.length;
  const fitting = Math.max(100, (room ?? 0) - RUN_OUT - 2 * MARGIN);
  const least = Math.max(fitting, count * LEAST_ROOM);
  const width = Math.max(least, Math.max(fitting, count * USUAL_ROOM) * 2 ** zoom);
  const isMeasured = room !== undefined;
  const chart = useMemo(
    () => (isMeasured ? chartOf(run, width) : undefined),
    [run, width, isMeasured],
  );
  return {
    chart,
    room: room ?? 0,
    setRoom,
    /** Of the track, which is never shorter than the room for it. */
    length: Math.max(chart?.axis.width ?? 0, fitting),
    zoom: {
      by: (step: number) => setZoom(zoom + step),
      canShrink: width > least,
      canGrow: chart !== undefined && chart.axis.zoom < 1,
    },
  };
}
