/**
 * A browser takes time over every mark of a picture, even those out of sight. So of a long run, only
 * the marks near the view are in the document, and of those that share a spot, one.
 */
export const WINDOW = String.raw`
const [chart, graph, plot, lanes] = ["chart", "graph", "plot", "lanes"].map(byId);
const isLong = plot.classList.contains("long");
const plotGroup = plot.querySelector(".rxf-plot");
const ticks = Array.from(plot.querySelectorAll(".rxf-grid"), (line) => {
  const label = line.nextElementSibling;
  return { parts: [line, label], x: Number(label.getAttribute("x")) };
});
for (const element of plot.querySelectorAll("[data-step]")) {
  const step = steps[element.dataset.step];
  const bar = element.querySelector(".rxf-bar");
  const y = Number(bar.getAttribute("y")) + bar.getAttribute("height") / 2;
  Object.assign(step, { element, y, lane: element.parentNode });
  step.hasError = step.details[0][0] === "Errors";
  element.setAttribute("role", "button");
  if (isLong) element.remove();
}
for (const { parts } of ticks) for (const part of parts) part.remove();
plot.classList.remove("long");
/** Zoomed out beyond this, a lane's steps that went well are the dashes of one line. */
const FAR = 0.3;
let [drawnFor, drawn] = [undefined, []];

/** Brings the marks up to date with the view. The kept step stays, since it may have the focus. */
function drawWindow(zoom, kept) {
  const { scrollLeft: x, scrollTop: y, clientWidth: width, clientHeight: height } = chart;
  const isNear = Math.abs(x - drawnFor?.x) < width / 4 && Math.abs(y - drawnFor?.y) < height / 2;
  if (drawnFor?.zoom === zoom && drawnFor.width === width && (isNear || !isLong)) return;
  drawnFor = { x, y, zoom, width };
  for (const element of drawn) if (element !== kept?.element) element.remove();
  const [left, right] = [(x - width / 2) / zoom, (x + 1.5 * width) / zoom];
  drawn = [];
  let free = 0;
  for (const tick of ticks) {
    if (tick.x * zoom < free) continue;
    free = tick.x * zoom + 62;
    if (!isLong || (tick.x >= left && tick.x <= right)) drawn.push(...tick.parts);
  }
  plotGroup.prepend(...drawn);
  if (!isLong) return;

  const [spots, dashes] = [new Set(), new Map()];
  for (const step of steps) {
    if (step.left > right) break;
    if (step.right < left || step.y < y - height || step.y > y + 2 * height) continue;
    if (zoom < FAR && step.outcome === "done" && !step.hasError) {
      dashes.set(step.lane, (dashes.get(step.lane) ?? "") + "M" + step.left + " " + step.y + "H" + step.right);
      continue;
    }
    const spot = [step.y, step.outcome, step.hasError, Math.round((step.right * zoom) / 4)].join();
    if (spots.has(spot)) continue;
    spots.add(spot);
    if (step !== kept) attach(step);
  }
  for (const [lane, d] of dashes) {
    const element = document.createElementNS(lane.namespaceURI, "path");
    element.setAttribute("class", "dashes");
    element.setAttribute("d", d);
    attach({ element, lane });
  }
  if (kept) drawn.push(kept.element);
}

/** Just over the track, so that a marble lies over the bar of the step that follows it. */
function attach({ element, lane }) {
  lane.firstChild.after(element);
  drawn.push(element);
}`;
