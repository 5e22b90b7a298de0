import type { GraphDescription } from "../plan/description.js";
import { messageOf } from "../shared/wording.js";
import { type Lane, type LaneRoom, lanesOf } from "./lanes.js";
import { ALL_SIGNS, type Sign, drawSign, marbleRules, signsOf } from "./marbles.js";
import { type Content, tag } from "./markup.js";
import { AXIS_HEIGHT, RUN_OUT, drawPlot, plotRules } from "./plot.js";
import type { Execution } from "./executions.js";
import { type Step, outcomeText, stepsOf } from "./steps.js";
import { NAME_SIZE, NOTE_SIZE, countText, fit, widthOf } from "./text.js";
import { MARGIN, type Palette, type Size, baseRules } from "./theme.js";
import { type TimeAxis, timeAxis } from "./time-axis.js";

const INDENT = 14;
const LEAST_WIDTH = 200;

export const chartRules = (palette: Palette): string =>
  `${baseRules(palette)}${plotRules(palette)}${marbleRules(palette)}
.rxf-legend{color:${palette.line}}
.rxf-idle{fill:${palette.line}}`;

interface Part extends Size {
  readonly content: Content;
}

/** The parts of a marble diagram. A picture fixes them together; a page scrolls them. */
export interface RunChart {
  readonly axis: TimeAxis;
  /** In the order in which they started. A step's `data-step` is its index here. */
  readonly steps: readonly Step[];
  readonly lanes: readonly Lane[];
  readonly summary: string;
  readonly failure: string | undefined;
  readonly labels: Part;
  /** One of `rows` equal stretches of the run. */
  readonly plot: (row: number, rows: number) => Part;
  readonly legend: Part;
}

export function runChart(
  graph: GraphDescription,
  executions: readonly Execution[],
  room: LaneRoom & { readonly width: number },
): RunChart {
  const axis = timeAxis(executions, room.width);
  const steps = stepsOf(axis.executions, graph);
  const lanes = lanesOf(graph, steps, room);
  const height = lanes.reduce((sum, lane) => sum + lane.height, 0);
  const error = executions.at(-1)?.end?.error;
  return {
    axis,
    steps,
    lanes,
    summary: summaryOf(executions, steps),
    failure: error === undefined ? undefined : messageOf(error),
    labels: labelsOf(lanes, height),
    plot(row, rows) {
      const length = Math.max(axis.width / rows, LEAST_WIDTH);
      // The slack keeps rounding from cutting off the last marble.
      const span = { left: row * length, right: (row + 1) * length + 0.001 };
      const size = { width: length + RUN_OUT + 2 * MARGIN, height: AXIS_HEIGHT + height };
      return { ...size, content: drawPlot(lanes, axis, height, span) };
    },
    legend: legendOf(steps),
  };
}

function summaryOf(executions: readonly Execution[], steps: readonly Step[]): string {
  if (executions.length === 0) return "no events";
  const duration = executions.reduce((sum, execution) => sum + execution.duration, 0);
  const outcome = executions.at(-1)!.end?.status ?? "unfinished";
  return `${countText(steps.length, "step")}, ${outcomeText(outcome, duration)}`;
}

function labelsOf(lanes: readonly Lane[], height: number): Part {
  const labels = lanes.map(({ names, mode, steps, trackY }) => {
    const name = fit(names.at(-1)!, NAME_SIZE, 200);
    const count = steps.length > 1 ? `×${steps.length.toLocaleString("en")}` : "";
    const x = MARGIN + (names.length - 1) * INDENT;
    const modeX = x + widthOf(name, NAME_SIZE) + 8;
    const countX = !mode ? modeX : modeX + widthOf(mode, NOTE_SIZE) + 8;
    const y = AXIS_HEIGHT + trackY;
    return {
      right: countX + (count ? widthOf(count, NOTE_SIZE) + 8 : 0),
      content: [
        tag(
          "text",
          { class: !steps.length && "rxf-idle", x, y },
          tag("title", {}, names.at(-1)),
          name,
        ),
        mode && tag("text", { class: "rxf-mode", x: modeX, y }, mode),
        count && tag("text", { class: "rxf-note", x: countX, y }, count),
      ],
    };
  });
  return {
    width: labels.reduce((widest, { right }) => Math.max(widest, right), MARGIN),
    height: AXIS_HEIGHT + height,
    content: labels.map(({ content }) => content),
  };
}

/** The signs in use, or none if there are only plain marbles. */
export function signsToExplain(steps: readonly Step[]): Sign[] {
  const used = new Set(steps.flatMap((step) => signsOf(step).map(({ sign }) => sign)));
  const signs = ALL_SIGNS.filter((sign) => used.has(sign));
  return signs.every((sign) => sign === "done") ? [] : signs;
}

function legendOf(steps: readonly Step[]): Part {
  const signs = signsToExplain(steps);
  if (signs.length === 0) return { width: 0, height: 0, content: [] };
  let width = MARGIN;
  const entries = signs.map((sign) => {
    const x = width;
    width += widthOf(sign, NOTE_SIZE) + 36;
    return [
      drawSign(sign, x + 6, 18, 6.5),
      tag("text", { class: "rxf-note", x: x + 18, y: 18 }, sign),
    ];
  });
  return { width, height: 28, content: tag("g", { class: "rxf-legend" }, entries) };
}
