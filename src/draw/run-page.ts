import type { GraphDescription } from "../plan/description.js";
import { graphPicture } from "./graph-picture.js";
import { type Content, type Markup, json, tag, trusted } from "./markup.js";
import { page } from "./page.js";
import { PLAYER } from "./player.js";
import { type RunChart, chartRules, runChart } from "./run-chart.js";
import type { Sitting } from "./sittings.js";
import { detailsOf } from "./step-details.js";
import { outcomeText, stepName } from "./steps.js";
import { durationText, unitOf } from "./text.js";
import { MONOSPACE, type Palette, picture, themed } from "./theme.js";
import { ValueTable } from "./value-table.js";

/** A page scrolls, so every step stays large enough to click. */
const ROOM = { width: Infinity, laneHeight: 220, leastRowHeight: 12 };

const rules = (palette: Palette): string => `${chartRules(palette)}
p{margin:0}
.quiet,h3{color:${palette.faint}}
.failure{color:${palette.bad};white-space:pre-wrap;overflow-wrap:anywhere;max-height:6em;overflow:auto}
.controls{display:flex;flex-wrap:wrap;gap:8px;align-items:center;margin:12px 0}
.controls input{flex:1;accent-color:${palette.accent}}
.controls output{min-width:12ch;font:13px ${MONOSPACE};text-align:right}
button{font:inherit;color:inherit;background:${palette.panel};border:1px solid ${palette.rule};border-radius:6px;padding:3px 10px;cursor:pointer}
.panel{border:1px solid ${palette.rule};border-radius:8px;overflow:auto;box-sizing:border-box}
#chart{max-height:42vh}
#chart>div{display:flex;width:max-content}
#chart svg:first-child{position:sticky;left:0}
.rxf-step{cursor:pointer}
.rxf-step.ahead>:not(.rxf-paper){opacity:.4}
.rxf-step:hover .rxf-bar{fill-opacity:.45}
.rxf-step.chosen .rxf-bar{stroke:${palette.ink};stroke-width:1.5}
#playhead{stroke:${palette.ink};stroke-width:1.2;pointer-events:none}
main{display:flex;flex-wrap:wrap;gap:12px;align-items:flex-start;margin-top:12px}
main>.panel{max-height:75vh}
#graph{flex:0 1 auto;min-width:240px;max-width:min(100%,max(100% - 420px,420px))}
#graph>svg{margin:auto;max-width:max(100%,760px);height:auto}
#details{flex:1 1 320px;padding:12px 16px;overflow-wrap:anywhere}
h2{margin:0;font:bold 15px/1.5 ${MONOSPACE}}
h3{margin:14px 0 2px;font-size:11px;letter-spacing:.06em;text-transform:uppercase}
.value{font:12.5px/1.6 ${MONOSPACE};white-space:pre-wrap}
details>.value{margin-left:4px;padding-left:14px;border-left:1px solid ${palette.rule}}
summary{cursor:pointer}
details:not([open])>summary{white-space:nowrap;overflow:hidden;text-overflow:ellipsis}
details[open]>summary>.quiet{display:none}
.key{color:${palette.accent}}
.text{color:${palette.good}}`;

export function runPage(graph: GraphDescription, sittings: readonly Sitting[]): Markup {
  const chart = runChart(graph, sittings, ROOM);
  const { summary, failure, labels, legend } = chart;
  const plot = chart.plot(0, 1);
  const panel = (id: string, ...content: Content[]) =>
    tag("section", { id, class: "panel" }, content);
  return page(
    graph.name ?? "Run",
    themed(rules),
    tag("p", { class: "quiet" }, summary),
    failure && tag("p", { class: "failure" }, failure),
    tag(
      "div",
      { class: "controls" },
      tag("button", { id: "previous" }, "Previous step"),
      tag("button", { id: "next" }, "Next step"),
      tag("input", { id: "slider", type: "range", min: 0, "aria-label": "Time" }),
      tag("output", { id: "clock", for: "slider" }),
    ),
    panel(
      "chart",
      tag(
        "div",
        {},
        picture(labels, "Nodes", labels.content),
        picture(plot, "Steps", plot.content),
      ),
    ),
    legend.width > 0 && picture(legend, "Legend", legend.content),
    tag(
      "main",
      {},
      panel("graph", graphPicture(graph, "TB")),
      panel("details", tag("p", { class: "quiet" }, "Click a step to see its input and writes.")),
    ),
    tag("script", { id: "run", type: "application/json" }, json(recordOf(chart))),
    tag("script", { type: "module" }, trusted(PLAYER)),
  );
}

/** What the player needs: the slider's stops, the steps, and the values that they refer to. */
function recordOf({ axis, steps }: RunChart) {
  const values = new ValueTable();
  const clock = (ms: number) => durationText(ms, unitOf(Math.min(ms, 1000)));
  const stops = new Map<number, string>();
  for (const { moments, startTime, duration, right } of axis.sittings) {
    for (const { x, event } of moments) stops.set(Math.round(x), clock(event.time - startTime));
    stops.set(Math.round(right), clock(duration));
  }
  return {
    stops: [...stops],
    steps: steps.map((step) => ({
      name: stepName(step),
      about: `${outcomeText(step.outcome, step.duration)} · step ${step.moments[0]!.event.stepId}`,
      outcome: step.outcome,
      left: Math.round(step.left),
      right: Math.round(step.right),
      details: detailsOf(step).map(([heading, all]) => [
        heading,
        all.map((one) => values.add(one)),
      ]),
    })),
    values: values.entries,
  };
}
