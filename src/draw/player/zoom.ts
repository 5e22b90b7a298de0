// Pans and zooms the graph and the timeline. Both are panels that scroll, so touch and keys work.
import type { Size } from "../theme.js";
import type { Point } from "../wires.js";
import { byId, chart, graph } from "./elements.js";

interface ZoomOptions {
  readonly most: number;
  /** The zoom at which a picture of this size fits the frame. */
  readonly fitting: (frame: DOMRect, size: Size) => number;
  readonly resize: (svg: SVGSVGElement, zoom: number, size: Size) => void;
  /** The point that stays in place when a button or a key zooms. By default it is the middle. */
  readonly anchor?: (frame: DOMRect) => Point | undefined;
  readonly onZoom?: () => void;
}

/** No zoom is less than that which fits, so a factor of 0 fits. */
const CONTROLS = [
  { button: "in", keys: ["+", "="], factor: 1.5 },
  { button: "out", keys: ["-"], factor: 1 / 1.5 },
  { button: "fit", keys: ["0"], factor: 0 },
];

/** The part of a panel in which its picture can be seen. */
function frameOf(panel: HTMLElement): DOMRect {
  const { left, top } = panel.getBoundingClientRect();
  const covered = panel === chart ? byId("lanes").offsetWidth : 0;
  return new DOMRect(left + covered, top, panel.clientWidth - covered, panel.clientHeight);
}

const middleOf = ({ x, y, width, height }: DOMRect): Point => ({
  x: x + width / 2,
  y: y + height / 2,
});

/** Lets buttons, keys and the wheel zoom a panel. Gives the function that sets its zoom. */
export function zoomable(panel: HTMLElement, options: ZoomOptions): (zoom: number) => void {
  const svg = panel.querySelector("svg")!;
  const size = svg.viewBox.baseVal;
  let zoom = 1;

  /** What is at `point` of the window stays there. */
  function zoomTo(wanted: number, point?: Point): void {
    const frame = frameOf(panel);
    const { x, y } = point ?? options.anchor?.(frame) ?? middleOf(frame);
    const least = Math.min(1, options.fitting(frame, size));
    zoom = Math.max(least, Math.min(options.most, wanted));
    const before = svg.getBoundingClientRect();
    options.resize(svg, zoom, size);
    const after = svg.getBoundingClientRect();
    panel.scrollLeft += after.left + ((x - before.left) * after.width) / before.width - x;
    panel.scrollTop += after.top + ((y - before.top) * after.height) / before.height - y;
    options.onZoom?.();
  }

  for (const { button, keys, factor } of CONTROLS) {
    byId(`${panel.id}-${button}`).addEventListener("click", () => zoomTo(zoom * factor));
    panel.addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
      if (keys.includes(key) && !ctrlKey && !metaKey) zoomTo(zoom * factor);
    });
  }
  // A pinch on a touchpad comes as a wheel with Ctrl.
  function onWheel(event: WheelEvent): void {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomTo(zoom * Math.exp(-event.deltaY / 300), event);
  }
  panel.addEventListener("wheel", onWheel, { passive: false });
  return zoomTo;
}

export function enableGraph(): void {
  const zoomTo = zoomable(graph, {
    most: 3,
    fitting: (frame, { width, height }) => Math.min(frame.width / width, frame.height / height),
    resize(svg, zoom, { width, height }) {
      svg.style.width = `${Math.floor(width * zoom)}px`;
      svg.style.height = `${Math.floor(height * zoom)}px`;
    },
  });
  // The graph opens no smaller than can be read.
  zoomTo(0.85);
  graph.scrollTop = 0;

  const svg = graph.querySelector("svg")!;
  svg.addEventListener("pointerdown", ({ pointerId, pointerType }) => {
    if (pointerType === "mouse") svg.setPointerCapture(pointerId);
  });
  svg.addEventListener("pointermove", ({ pointerId, pointerType, movementX, movementY }) => {
    const isDragged = pointerType === "mouse" && svg.hasPointerCapture(pointerId);
    if (isDragged) graph.scrollBy(-movementX, -movementY);
  });
}

/** Scrolls a panel so that a box of the window is in it; of a large box, its top left corner. */
export function reveal(panel: HTMLElement, box: DOMRect): void {
  const frame = frameOf(panel);
  panel.scrollBy(
    distanceToShow(box.x - frame.x, box.width, frame.width),
    distanceToShow(box.y - frame.y, box.height, frame.height),
  );
}

function distanceToShow(offset: number, size: number, room: number): number {
  if (offset >= 0 && offset + size <= room) return 0;
  return offset - Math.max(8, (room - size) / 2);
}
