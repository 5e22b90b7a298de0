import type { GraphDescription } from "../plan/description.js";
import { graphPicture } from "./graph-picture.js";
import type { Lane } from "./lanes.js";
import { type Sign, drawSign } from "./marbles.js";
import { type Content, type Markup, json, tag, trusted } from "./markup.js";
import { page } from "./page.js";
import { playerDataOf } from "./player-data.js";
import { PLAYER_SCRIPT } from "./player-script.js";
import { AXIS_HEIGHT } from "./plot.js";
import { runChart, signsToExplain } from "./run-chart.js";
import { runPageRules } from "./run-page-rules.js";
import type { Execution } from "./executions.js";
import { picture, themed } from "./theme.js";

/** A page scrolls, so every step stays large enough to click. */
const ROOM = { width: Infinity, laneHeight: 220, leastRowHeight: 12 };

/** With more steps than this, the player draws only those near the view. */
const LONG_RUN = 1000;

export function runPage(graph: GraphDescription, executions: readonly Execution[]): Markup {
  const chart = runChart(graph, executions, ROOM);
  const { summary, failure, lanes, steps } = chart;
  const plot = chart.plot(0, 1);
  return page(
    graph.name ?? "Run",
    themed(runPageRules),
    tag("p", { class: "quiet" }, summary),
    failure && tag("p", { class: "failure", tabindex: 0 }, failure),
    controls(),
    panel("chart", "Timeline", [
      div(
        {},
        div({ id: "lanes", style: `padding-top:${AXIS_HEIGHT}px` }, lanes.map(laneLabel)),
        div(
          { id: "plot", class: steps.length > LONG_RUN && "long" },
          picture(plot, "Steps", plot.content),
          div({ id: "playhead" }),
        ),
      ),
    ]),
    div(
      { class: "key-row" },
      div({ id: "legend", class: "quiet" }, signsToExplain(steps).map(legendEntry)),
      zoomButtons("chart", "timeline"),
    ),
    tag(
      "main",
      {},
      div(
        { class: "framed" },
        panel("graph", "Graph", graphPicture(graph, "TB")),
        zoomButtons("graph", "graph"),
      ),
      panel("details", "Step", [
        tag("p", { class: "quiet" }, "Click a step to see its input and writes."),
      ]),
    ),
    tag("script", { id: "run", type: "application/json" }, json(playerDataOf(chart))),
    tag("script", { type: "module" }, trusted(PLAYER_SCRIPT)),
  );
}

const div = (attributes: Parameters<typeof tag>[1], ...content: Content[]): Markup =>
  tag("div", attributes, content);

const panel = (id: string, label: string, content: Content): Markup =>
  tag("section", { id, class: "panel", tabindex: 0, "aria-label": label }, content);

const button = (id: string, label: string, ...content: Content[]): Markup =>
  tag("button", { id, "aria-label": label, title: label }, content);

function controls(): Markup {
  const step = tag("span", { class: "wide" }, " step");
  const hint = "Name, error or step number";
  return div(
    { class: "controls" },
    div(
      {},
      button("previous", "Previous step", "Previous", step),
      button("next", "Next step", "Next", step),
      tag("input", { id: "slider", type: "range", min: 0, "aria-label": "Time" }),
      tag("output", { id: "clock", for: "slider" }),
    ),
    div(
      {},
      tag("input", {
        id: "search",
        type: "search",
        "aria-label": "Find a step",
        placeholder: hint,
      }),
      tag("output", { id: "found", for: "search" }),
      tag("button", { id: "failure" }, "Next failure"),
    ),
  );
}

const zoomButtons = (id: string, name: string): Markup =>
  div(
    { class: "zoom" },
    button(`${id}-out`, `Zoom the ${name} out`, "−"),
    button(`${id}-in`, `Zoom the ${name} in`, "+"),
    button(`${id}-fit`, `Fit the ${name}`, "Fit"),
  );

const laneLabel = ({ names, mode, steps, height }: Lane): Markup =>
  div(
    {
      class: steps.length === 0 && "idle",
      style: `height:${height}px;margin-left:${names.length - 1}ch`,
      title: names.join(" › "),
    },
    tag("bdi", {}, names.at(-1)),
    mode && tag("span", { class: "key" }, mode),
    steps.length > 1 && tag("span", { class: "quiet" }, `×${steps.length.toLocaleString("en")}`),
  );

const legendEntry = (sign: Sign): Markup =>
  tag(
    "span",
    {},
    tag(
      "svg",
      { class: "rxf-legend", width: 16, height: 18, "aria-hidden": "true" },
      drawSign(sign, 8, 9, 6.5),
    ),
    sign,
  );
