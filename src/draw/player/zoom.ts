/** Pans and zooms the graph and the timeline. Both are panels that scroll, so touch and keys work. */
export const ZOOM = String.raw`
/** The part of a panel in which its picture can be seen. */
function frameOf(panel) {
  const { left, top } = panel.getBoundingClientRect();
  const covered = panel === chart ? lanes.offsetWidth : 0;
  return new DOMRect(left + covered, top, panel.clientWidth - covered, panel.clientHeight);
}

function zoomable(panel, { fitting, most, resize }) {
  const svg = panel.querySelector("svg");
  const { width, height } = svg.viewBox.baseVal;
  const fit = () => Math.min(1, fitting(frameOf(panel), width, height));
  const view = { svg, zoom: 1, fit };
  /** What is at the given point of the window stays there. */
  view.zoomTo = (zoom, point) => {
    const frame = frameOf(panel);
    const { x, y } = point ?? view.anchor?.(frame) ?? middleOf(frame);
    const before = svg.getBoundingClientRect();
    view.zoom = Math.max(fit(), Math.min(most, zoom));
    resize(svg, view.zoom, width, height);
    const after = svg.getBoundingClientRect();
    panel.scrollLeft += after.left + ((x - before.left) * after.width) / before.width - x;
    panel.scrollTop += after.top + ((y - before.top) * after.height) / before.height - y;
    view.onZoom?.();
  };
  for (const [name, keys, factor] of [["in", "+=", 1.5], ["out", "-", 1 / 1.5], ["fit", "0", 0]]) {
    const apply = () => view.zoomTo(view.zoom * factor);
    byId(panel.id + "-" + name).addEventListener("click", apply);
    panel.addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
      if (keys.includes(key) && !ctrlKey && !metaKey) apply();
    });
  }
  // A pinch on a touchpad comes as a wheel with Ctrl.
  panel.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    view.zoomTo(view.zoom * Math.exp(-event.deltaY / 300), event);
  }, { passive: false });
  return view;
}

const middleOf = ({ x, y, width, height }) => ({ x: x + width / 2, y: y + height / 2 });

const graphView = zoomable(graph, {
  most: 3,
  fitting: (frame, width, height) => Math.min(frame.width / width, frame.height / height),
  resize(svg, zoom, width, height) {
    svg.style.width = Math.floor(width * zoom) + "px";
    svg.style.height = Math.floor(height * zoom) + "px";
  },
});
// The graph opens no smaller than can be read.
graphView.zoomTo(Math.max(0.85, graphView.fit()));
graph.scrollTop = 0;
graphView.svg.addEventListener("pointerdown", (event) => {
  if (event.pointerType === "mouse") graphView.svg.setPointerCapture(event.pointerId);
});
graphView.svg.addEventListener("pointermove", ({ pointerId, pointerType, movementX, movementY }) => {
  const isDragged = pointerType === "mouse" && graphView.svg.hasPointerCapture(pointerId);
  if (isDragged) graph.scrollBy(-movementX, -movementY);
});

const chartView = zoomable(chart, {
  most: 8,
  fitting: (frame, width) => Math.max(1, frame.width - 50) / width,
  resize(svg, zoom, width) {
    svg.setAttribute("preserveAspectRatio", "none");
    svg.style.width = width * zoom + "px";
    plot.style.setProperty("--zoom", zoom);
    plot.style.setProperty("--marble", Math.max(0.25, Math.min(1, zoom * 1.8)));
    plot.classList.add("zoomed");
    plot.classList.toggle("squeezed", zoom < 1);
  },
});

/** Scrolls a panel so that a box of the window is in it; of a large box, its top left corner. */
function reveal(panel, box) {
  const frame = frameOf(panel);
  const shift = (start, size, from, room) =>
    start >= from && start + size <= from + room ? 0 : start - from - Math.max(8, (room - size) / 2);
  panel.scrollBy(
    shift(box.x, box.width, frame.x, frame.width),
    shift(box.y, box.height, frame.y, frame.height),
  );
}`;
