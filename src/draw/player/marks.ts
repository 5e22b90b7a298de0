// A browser takes time over every mark of a picture, even those out of sight. So of a long run, only
// the marks near the view are in the document, and of those that share a spot, one.
import { chart, plot, plotGroup } from "./elements.js";
import { steps, type Step } from "./run.js";

/** Zoomed out beyond this, a lane's steps that went well are the dashes of one line. */
const DASHES_BELOW = 0.3;
/** The room that a tick's label needs, in pixels. */
const TICK_WIDTH = 62;

/** The part of the chart that is in sight. */
interface Viewport {
  readonly x: number;
  readonly y: number;
  readonly width: number;
  readonly height: number;
  readonly zoom: number;
}

const isLong = plot.classList.contains("long");
const ticks = Array.from(plot.querySelectorAll(".rxf-grid"), (line) => {
  const label = line.nextElementSibling!;
  return { parts: [line, label], x: Number(label.getAttribute("x")) };
});
let drawnFor: Viewport | undefined;
let drawn: Element[] = [];

/** Takes out of the document the marks that `drawMarks` puts back as they are needed. */
export function detachMarks(): void {
  if (isLong) for (const { element } of steps) element.remove();
  for (const part of ticks.flatMap(({ parts }) => parts)) part.remove();
  plot.classList.remove("long");
}

/** Just over the track, so that a marble lies over the bar of the step that follows it. */
export function attach({ element, lane }: Pick<Step, "element" | "lane">): void {
  lane.firstChild!.after(element);
  drawn.push(element);
}

/** Brings the marks up to date with the view. The `kept` step stays, since it may have the focus. */
export function drawMarks(zoom: number, kept: Step | undefined): void {
  const { scrollLeft: x, scrollTop: y, clientWidth: width, clientHeight: height } = chart;
  const view = { x, y, width, height, zoom };
  if (isDrawn(view)) return;
  drawnFor = view;
  for (const element of drawn) {
    if (element !== kept?.element) element.remove();
  }
  drawn = ticksNear(view);
  plotGroup.prepend(...drawn);
  if (isLong) drawSteps(view, kept);
}

function isDrawn({ x, y, width, height, zoom }: Viewport): boolean {
  if (drawnFor?.zoom !== zoom || drawnFor.width !== width) return false;
  return !isLong || (Math.abs(x - drawnFor.x) < width / 4 && Math.abs(y - drawnFor.y) < height / 2);
}

/** The stretch of the time axis that is in sight, and half as much on either side. */
const spanNear = ({ x, width, zoom }: Viewport) => ({
  left: (x - width / 2) / zoom,
  right: (x + 1.5 * width) / zoom,
});

function ticksNear(view: Viewport): Element[] {
  const { left, right } = spanNear(view);
  const near: Element[] = [];
  let freeFrom = 0;
  for (const { x, parts } of ticks) {
    if (x * view.zoom < freeFrom) continue;
    freeFrom = x * view.zoom + TICK_WIDTH;
    if (!isLong || (x >= left && x <= right)) near.push(...parts);
  }
  return near;
}

function drawSteps(view: Viewport, kept: Step | undefined): void {
  const { y, height, zoom } = view;
  const { left, right } = spanNear(view);
  const spots = new Set<string>();
  const dashes = new Map<Element, string>();
  for (const step of steps) {
    if (step.left > right) break;
    if (step.right < left || step.y < y - height || step.y > y + 2 * height) continue;
    if (zoom < DASHES_BELOW && step.outcome === "done" && !step.hasError) {
      dashes.set(step.lane, `${dashes.get(step.lane) ?? ""}M${step.left} ${step.y}H${step.right}`);
      continue;
    }
    const spot = [step.y, step.outcome, step.hasError, Math.round((step.right * zoom) / 4)].join();
    if (spots.has(spot)) continue;
    spots.add(spot);
    if (step !== kept) attach(step);
  }
  for (const [lane, path] of dashes) {
    const element = document.createElementNS(lane.namespaceURI, "path") as SVGPathElement;
    element.setAttribute("class", "dashes");
    element.setAttribute("d", path);
    attach({ element, lane });
  }
  if (kept) drawn.push(kept.element);
}
