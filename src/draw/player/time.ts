import { MARGIN } from "../theme.js";

/** Ties the slider, the marbles and the graph together. A move touches only what it changes. */
export const TIME = String.raw`
const [slider, playhead] = [byId("slider"), byId("playhead")];
const nodes = new Map();
for (const node of graph.querySelectorAll("[data-node]")) {
  node.dataset.status = "idle";
  nodes.set(node.dataset.node, node);
}
let [applied, chosen, isScrubbed, tabStop] = [0, -1, true];

/** How many items at the start of a sorted list pass a test. */
function countWhile(list, passes) {
  let [low, high] = [0, list.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (passes(list[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}

const now = () => stops[slider.value] ?? [0, "", -1];

const redraw = () => drawWindow(chartView.zoom, tabStop);

function showTime() {
  const [x, clock] = now();
  byId("clock").value = slider.ariaValueText = clock;
  playhead.style.translate = (x + ${MARGIN}) * chartView.zoom + "px";
  const statuses = new Map();
  for (; changes[applied]?.[0] <= x; applied++) statuses.set(changes[applied][1], changes[applied][3]);
  while (changes[applied - 1]?.[0] > x) statuses.set(changes[--applied][1], changes[applied][2]);
  for (const [key, status] of statuses) nodes.get(key)?.setAttribute("data-status", status);
}

/** Of a long step, the part at the playhead is what comes into view. */
function follow({ element }) {
  const { y, height } = element.getBoundingClientRect();
  const { x } = playhead.getBoundingClientRect();
  const node = nodes.get(element.dataset.node)?.getBoundingClientRect();
  reveal(chart, new DOMRect(x - 40, y, 80, height));
  if (node) reveal(graph, node);
  redraw();
}

/** One step at a time is a stop for Tab; the arrow keys lead to the others. */
function makeTabStop(step) {
  const [previous, element] = [tabStop?.element, step.element];
  tabStop = step;
  if (!element.isConnected) attach(step);
  element.setAttribute("tabindex", 0);
  if (previous === element) return;
  if (document.activeElement === previous) element.focus({ preventScroll: true });
  previous?.removeAttribute("tabindex");
}

function show(index) {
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
function choose(index) {
  const step = steps[index];
  if (!step) return;
  const last = step.outcome === "failed" ? step.right : Math.max(step.left, step.right - 1);
  slider.value = countWhile(stops, ([x]) => x <= last) - 1;
  isScrubbed = false;
  show(index);
}

const startedByNow = () => countWhile(steps, ({ left }) => left <= now()[0]);

/** From the end of the run, the next step is the first. */
function nextIndex() {
  if (!isScrubbed) return chosen + 1;
  return slider.value === slider.max ? 0 : startedByNow();
}

function previousIndex() {
  const latest = isScrubbed ? startedByNow() - 1 : chosen;
  return latest === chosen ? chosen - 1 : latest;
}

byId("previous").addEventListener("click", () => choose(previousIndex()));
byId("next").addEventListener("click", () => choose(nextIndex()));
slider.addEventListener("input", () => {
  isScrubbed = true;
  show(now()[2]);
});
function nearestTo({ clientX, clientY }) {
  const point = new DOMPoint(clientX, clientY).matrixTransform(plotGroup.getScreenCTM().inverse());
  const distance = ({ left, right, y }) =>
    Math.max(0, left - point.x, point.x - right) * chartView.zoom + Math.abs(y - point.y);
  return steps.reduce((best, step) => (distance(step) < distance(best) ? step : best));
}

plot.addEventListener("click", (event) => {
  const { target } = event;
  const element = target.matches(".dashes") ? nearestTo(event).element : target.closest("[data-step]");
  if (!element) return;
  choose(Number(element.dataset.step));
  element.focus({ preventScroll: true });
});
plot.addEventListener("keydown", (event) => {
  const at = Number(event.target.dataset.step);
  const moves = { Enter: at, " ": at, ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: steps.length - 1 };
  if (!(event.key in moves) || event.altKey || event.metaKey) return;
  event.preventDefault();
  choose(moves[event.key]);
});
chart.addEventListener("scroll", redraw);
addEventListener("resize", redraw);
chartView.onZoom = () => {
  showTime();
  redraw();
};
chartView.anchor = (frame) => {
  const { x } = playhead.getBoundingClientRect();
  return x >= frame.left && x <= frame.right ? { x, y: frame.y } : undefined;
};

slider.max = Math.max(0, stops.length - 1);
slider.value = slider.max;
showTime();
const lastStep = steps[now()[2]];
if (lastStep) {
  makeTabStop(lastStep);
  follow(lastStep);
}
redraw();`;
