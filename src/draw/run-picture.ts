import type { GraphDescription } from "../plan/description.js";
import { type Content, type Markup, shape, tag } from "./markup.js";
import { chartRules, runChart } from "./run-chart.js";
import type { Execution } from "./executions.js";
import { NAME_SIZE, NOTE_SIZE, fit, widthOf } from "./text.js";
import { MARGIN, picture, themed } from "./theme.js";

const ROW_WIDTH = 1100;
const LANES = { laneHeight: 220, leastRowHeight: 0 };
/** A long run is squeezed this far before it wraps, and further only when its rows fill HEIGHT. */
const LEAST_ZOOM = 0.5;
const HEIGHT = 1500;
const ROW_GAP = 8;

/** A picture cannot scroll, so a long run wraps into rows, as sheet music does. */
export function runPicture(graph: GraphDescription, executions: readonly Execution[]): Markup {
  const unbounded = runChart(graph, executions, { ...LANES, width: Infinity });
  const rowHeight = unbounded.labels.height + ROW_GAP;
  const wanted = Math.ceil((unbounded.axis.width * LEAST_ZOOM) / ROW_WIDTH);
  const rows = Math.max(1, Math.min(wanted, Math.floor(HEIGHT / rowHeight)));
  const chart = runChart(graph, executions, { ...LANES, width: rows * ROW_WIDTH });
  const { summary, failure, labels, legend } = chart;
  const plots = Array.from({ length: rows }, (_, row) => chart.plot(row, rows));

  const name = fit(graph.name ?? "", NAME_SIZE);
  const summaryX = name ? MARGIN + widthOf(name, NAME_SIZE) + 12 : MARGIN;
  const width = Math.max(
    labels.width + plots[0]!.width,
    legend.width,
    summaryX + widthOf(summary, NOTE_SIZE) + MARGIN,
    failure ? 640 : 0,
  );
  const top = failure ? 56 : 36;
  const bottom = top + rows * rowHeight - ROW_GAP;
  const at = (x: number, y: number, content: Content) =>
    tag("g", { transform: shape`translate(${x} ${y})` }, content);

  return picture(
    { width, height: bottom + legend.height + 12 },
    `Marble diagram: ${summary}`,
    themed(chartRules),
    name && tag("text", { x: MARGIN, y: 22, "font-weight": "bold" }, name),
    tag("text", { class: "rxf-note", x: summaryX, y: 22 }, summary),
    failure &&
      tag(
        "text",
        { class: "rxf-bad", x: MARGIN, y: 42, "font-size": NOTE_SIZE },
        tag("title", {}, failure),
        fit(failure, NOTE_SIZE, width - 3 * MARGIN),
      ),
    plots.map((plot, row) =>
      at(0, top + row * rowHeight, [labels.content, at(labels.width, 0, plot.content)]),
    ),
    at(0, bottom, legend.content),
  );
}
