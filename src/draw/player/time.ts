// Ties the slider, the marbles and the graph together. A move touches only what it changes.
import { countWhile } from "../count-while.js";
import type { Stop } from "../player-data.js";
import type { NodeStatus } from "../statuses.js";
import { MARGIN } from "../theme.js";
import { showDetails } from "./details.js";
import { byId, chart, graph, plot, plotGroup } from "./elements.js";
import { attach, drawMarks } from "./marks.js";
import { changes, steps, stops, type Step } from "./run.js";
import { reveal, zoomable } from "./zoom.js";

const slider = byId<HTMLInputElement>("slider");
const playhead = byId("playhead");
const nodes = new Map(
  Array.from(graph.querySelectorAll<SVGElement>("[data-node]"), (node) => [
    node.dataset.node,
    node,
  ]),
);

let zoom = 1;
/** How many of the status changes the graph shows. */
let applied = 0;
/** The index of the step whose details are shown. */
let chosen = -1;
/** Whether the slider was moved last, and not a step chosen. */
let isScrubbed = true;
/** One step at a time is a stop for Tab; the arrow keys lead to the others. */
let tabStop: Step | undefined;

export const chosenIndex = (): number => chosen;

function now(): { x: number; clock: string; step: number } {
  const [x, clock, step]: Stop = stops[slider.valueAsNumber] ?? [0, "", -1];
  return { x, clock, step };
}

const redraw = () => drawMarks(zoom, tabStop);

function showTime(): void {
  const { x, clock } = now();
  byId<HTMLOutputElement>("clock").value = clock;
  slider.ariaValueText = clock;
  playhead.style.translate = `${(x + MARGIN) * zoom}px`;

  const due = countWhile(changes, ([at]) => at <= x);
  const statuses = new Map<string, NodeStatus>();
  for (const [, key, , to] of changes.slice(applied, due)) statuses.set(key, to);
  for (const [, key, from] of changes.slice(due, applied).reverse()) statuses.set(key, from);
  applied = due;
  for (const [key, status] of statuses) nodes.get(key)?.setAttribute("data-status", status);
}

/** Of a long step, the part at the playhead is what comes into view. */
function follow({ element }: Step): void {
  const { y, height } = element.getBoundingClientRect();
  const { x } = playhead.getBoundingClientRect();
  const node = nodes.get(element.dataset.node)?.getBoundingClientRect();
  reveal(chart, new DOMRect(x - 40, y, 80, height));
  if (node) reveal(graph, node);
  redraw();
}

function makeTabStop(step: Step): void {
  const previous = tabStop?.element;
  const { element } = step;
  tabStop = step;
  if (!element.isConnected) attach(step);
  element.setAttribute("tabindex", "0");
  if (previous === element) return;
  if (document.activeElement === previous) element.focus({ preventScroll: true });
  previous?.removeAttribute("tabindex");
}

function show(index: number): void {
  showTime();
  const step = steps[index];
  if (!step) return;
  if (index !== chosen) {
    steps[chosen]?.element.classList.remove("chosen");
    step.element.classList.add("chosen");
    makeTabStop(step);
    showDetails(step);
    chosen = index;
  }
  follow(step);
}

/** Goes to the last moment at which a step ran, or to the one at which it failed. */
export function choose(index = -1): void {
  const step = steps[index];
  if (!step) return;
  const last = step.outcome === "failed" ? step.right : Math.max(step.left, step.right - 1);
  slider.valueAsNumber = countWhile(stops, ([x]) => x <= last) - 1;
  isScrubbed = false;
  show(index);
}

const startedByNow = () => countWhile(steps, ({ left }) => left <= now().x);

/** From the end of the run, the next step is the first. */
export function nextIndex(): number {
  if (!isScrubbed) return chosen + 1;
  return slider.value === slider.max ? 0 : startedByNow();
}

function previousIndex(): number {
  const latest = isScrubbed ? startedByNow() - 1 : chosen;
  return latest === chosen ? chosen - 1 : latest;
}

function nearestTo({ clientX, clientY }: MouseEvent): Step {
  const point = new DOMPoint(clientX, clientY).matrixTransform(plotGroup.getScreenCTM()!.inverse());
  const distance = ({ left, right, y }: Step) =>
    Math.max(0, left - point.x, point.x - right) * zoom + Math.abs(y - point.y);
  return steps.reduce((best, step) => (distance(step) < distance(best) ? step : best));
}

function onPlotClick(event: MouseEvent): void {
  const target = event.target as Element;
  const element = target.matches(".dashes")
    ? nearestTo(event).element
    : target.closest<SVGElement>("[data-step]");
  if (!element) return;
  choose(Number(element.dataset.step));
  element.focus({ preventScroll: true });
}

function onPlotKey(event: KeyboardEvent): void {
  const at = Number((event.target as SVGElement).dataset.step);
  const moves: Record<string, number> = {
    Enter: at,
    " ": at,
    ArrowLeft: at - 1,
    ArrowRight: at + 1,
    Home: 0,
    End: steps.length - 1,
  };
  if (!(event.key in moves) || event.altKey || event.metaKey) return;
  event.preventDefault();
  choose(moves[event.key]);
}

function enableZoom(): void {
  zoomable(chart, {
    most: 8,
    fitting: (frame, { width }) => Math.max(1, frame.width - 50) / width,
    resize(svg, newZoom, { width }) {
      zoom = newZoom;
      svg.setAttribute("preserveAspectRatio", "none");
      svg.style.width = `${width * zoom}px`;
      plot.style.setProperty("--zoom", String(zoom));
      plot.style.setProperty("--marble", String(Math.max(0.25, Math.min(1, zoom * 1.8))));
      plot.classList.add("zoomed");
      plot.classList.toggle("squeezed", zoom < 1);
    },
    anchor(frame) {
      const { x } = playhead.getBoundingClientRect();
      return x >= frame.left && x <= frame.right ? { x, y: frame.y } : undefined;
    },
    onZoom() {
      showTime();
      redraw();
    },
  });
}

/** The page opens at the end of the run. */
export function enableTimeline(): void {
  for (const node of nodes.values()) node.dataset.status = "idle";
  for (const { element } of steps) element.setAttribute("role", "button");
  enableZoom();

  byId("previous").addEventListener("click", () => choose(previousIndex()));
  byId("next").addEventListener("click", () => choose(nextIndex()));
  slider.addEventListener("input", () => {
    isScrubbed = true;
    show(now().step);
  });
  plot.addEventListener("click", onPlotClick);
  plot.addEventListener("keydown", onPlotKey);
  chart.addEventListener("scroll", redraw);
  addEventListener("resize", redraw);

  slider.max = String(Math.max(0, stops.length - 1));
  slider.value = slider.max;
  showTime();
  const lastStep = steps[now().step];
  if (lastStep) {
    makeTabStop(lastStep);
    follow(lastStep);
  }
  redraw();
}
