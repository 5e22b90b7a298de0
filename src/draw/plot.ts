import type { Lane } from "./lanes.js";
import { RADIUS, drawStep } from "./marbles.js";
import { type Content, type Markup, shape, tag } from "./markup.js";
import { NOTE_SIZE, durationText, widthOf } from "./text.js";
import { LANE_COLOURS, MARGIN, type Palette } from "./theme.js";
import { type PlacedExecution, type Span, type TimeAxis, overlap } from "./time-axis.js";

export const AXIS_HEIGHT = 28;
/** The stretch of track after the last marble, with its arrow. */
export const RUN_OUT = 28;

export const plotRules = (palette: Palette): string => `
${palette.lanes.map((colour, index) => `.rxf-lane${index}{color:${colour}}`).join("")}
.rxf-wait{fill:${palette.panel}}
.rxf-grid{stroke:${palette.rule};stroke-dasharray:2 3}
.rxf-track{fill:none;stroke:${palette.line};stroke-opacity:.7}`;

/** The ticks, tracks and marbles of one span of the time axis. */
export function drawPlot(
  lanes: readonly Lane[],
  axis: TimeAxis,
  height: number,
  span: Span,
): Markup {
  const { executions, zoom } = axis;
  const ticks = executions.flatMap(({ ticks }) => ticks);
  return tag(
    "g",
    { class: "rxf-plot", transform: shape`translate(${MARGIN - span.left} ${AXIS_HEIGHT})` },
    executions.slice(1).map((after, index) => drawWait(executions[index]!, after, height, span)),
    ticks
      .filter(({ x }) => x >= span.left && x <= span.right)
      .map(({ x, text }) => [
        tag("path", { class: "rxf-grid", d: shape`M${x} -4V${height}` }),
        tag("text", { class: "rxf-note", x, y: -14, "text-anchor": "middle" }, text),
      ]),
    lanes.map((lane, index) =>
      tag("g", { class: `rxf-lane${index % LANE_COLOURS}` }, drawLane(lane, zoom, span)),
    ),
  );
}

/** The time that was cut out between two executions. */
function drawWait(
  before: PlacedExecution,
  after: PlacedExecution,
  height: number,
  span: Span,
): Content {
  const shown = overlap({ left: before.right, right: after.left }, span);
  if (!shown) return [];
  const width = shown.right - shown.left;
  const wait = durationText(Math.max(0, after.startTime - before.startTime - before.duration));
  const middle = { x: shown.left + width / 2, y: 4, "text-anchor": "middle" };
  return [
    tag(
      "rect",
      { class: "rxf-wait", x: shown.left, y: -4, width, height: height + 4 },
      tag("title", {}, `${before.end?.status ?? "unfinished"}, then ${wait} passed`),
    ),
    widthOf(wait, NOTE_SIZE) + 24 < width &&
      tag("text", { class: "rxf-mode", ...middle }, `+${wait}`),
  ];
}

function drawLane({ steps, ys, trackY, rowHeight }: Lane, zoom: number, span: Span): Content {
  const radius = Math.min(RADIUS, rowHeight * 0.45, Math.max(1.5, RADIUS * zoom * 1.8));
  const track = shape`M${span.left} ${trackY}H${span.right + RUN_OUT}m-6 -4l6 4l-6 4`;
  return [
    tag("path", { class: "rxf-track", d: track }),
    // Right to left, so that a marble lies over the bar of the step that follows it.
    steps.map((step, index) => drawStep(step, ys[index]!, radius, span)).reverse(),
  ];
}
