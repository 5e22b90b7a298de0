import { messageOf } from "../shared/wording.js";
import { type Content, type Markup, shape, tag } from "./markup.js";
import { type Step, outcomeText, stepName } from "./steps.js";
import { NOTE_SIZE, durationText, fit, widthOf } from "./text.js";
import type { Palette } from "./theme.js";
import { type Span, overlap } from "./time-axis.js";

export const RADIUS = 8;

/** The signs of a marble diagram, in the legend's order, each drawn around 0,0 at full size. */
const SIGNS = {
  done: [disc("rxf-marble")],
  write: [tag("circle", { class: "rxf-solid", r: 2.5 })],
  chunk: [tag("path", { class: "rxf-solid", d: "M-.6 -4h1.2v8h-1.2z" })],
  retry: [disc("rxf-warning"), stroke("M3.5 1A3.6 3.6 0 1 1 2.6 -2.5M3.4 -4.4v2.6h-2.6")],
  error: [disc("rxf-bad"), stroke("M-3 -3l6 6m0 -6l-6 6")],
  paused: [disc("rxf-warning"), stroke("M-2 -3v6m4 0v-6")],
  cancelled: [disc("rxf-stopped"), stroke("M-3.5 0h7")],
  unfinished: [disc("rxf-open")],
};

export type Sign = keyof typeof SIGNS;

export const ALL_SIGNS = Object.keys(SIGNS) as Sign[];

/** These keep a size that can be seen, however crowded the picture. */
const TROUBLE: readonly Sign[] = ["retry", "error", "paused"];

export const marbleRules = (palette: Palette): string => `
.rxf-bar{fill:currentColor;fill-opacity:.24}
.rxf-solid{fill:currentColor}
.rxf-marble{fill:currentColor;stroke:${palette.paper};stroke-width:1.5}
.rxf-warning{fill:${palette.warning}}
.rxf-bad{fill:${palette.bad}}
.rxf-stopped{fill:${palette.line}}
.rxf-open{fill:${palette.paper};stroke:currentColor;stroke-width:1.5;stroke-dasharray:3 2}
.rxf-glyph{fill:none;stroke:${palette.paper};stroke-width:1.6;stroke-linecap:round}
.rxf-duration{font-size:${NOTE_SIZE}px;text-anchor:middle}`;

export function drawSign(sign: Sign, x: number, y: number, radius = RADIUS): Markup {
  const size = Math.max(radius, TROUBLE.includes(sign) ? 5 : 1.5) / RADIUS;
  const transform = shape`translate(${x} ${y})` + (size === 1 ? "" : shape` scale(${size})`);
  return tag("g", { transform }, SIGNS[sign]);
}

/** What happened along a step. Of several like signs in one spot, one is enough. */
export function signsOf({ moments, outcome, right }: Step): { sign: Sign; x: number }[] {
  const signs = new Map<string, { sign: Sign; x: number }>();
  const add = (sign: Sign, x: number) => signs.set(`${sign} ${Math.round(x / 3)}`, { sign, x });
  // The marble itself stands for a step's only write.
  const deltas = moments.filter(({ event }) => event.type === "delta");
  if (deltas.length > 1 || outcome !== "done") for (const { x } of deltas) add("write", x);
  for (const { event, x } of moments) {
    if (event.type === "chunk") add("chunk", x);
    if (event.type === "node-retry") add("retry", x);
    if (event.type === "node-error") add("error", x);
    if (event.type === "interrupt") add("paused", x);
  }
  if (outcome !== "failed") add(outcome, right);
  return [...signs.values()];
}

/** A bar for as long as the step ran, under its signs; of both, what lies within `span`. */
export function drawStep(step: Step, y: number, radius: number, span: Span): Content {
  const shown = overlap(step, span);
  if (!shown) return [];
  const { left, right } = shown;
  const signs = signsOf(step).filter(({ x }) => x >= left && x <= right);
  const time = durationText(step.duration);
  const plain = radius === RADIUS && signs.every(({ x }) => x === right);
  const timed = plain && step.duration > 0 && right - left > widthOf(time, NOTE_SIZE) + 4 * RADIUS;
  const half = Math.max(radius - 1, Math.min(radius, 3));
  const bar = { x: left, y: y - half, width: right - left, height: 2 * half, rx: half / 2 };
  const errors = step.moments.flatMap(({ event }) =>
    "error" in event ? [`\n${fit(messageOf(event.error), NOTE_SIZE, 2000)}`] : [],
  );
  return tag(
    "g",
    { class: "rxf-step", "data-step": step.index, "data-node": step.key },
    tag("title", {}, `${stepName(step)}: ${outcomeText(step.outcome, step.duration)}`, errors),
    radius >= 3 && tag("rect", { class: "rxf-paper", ...bar }),
    tag("rect", { class: "rxf-bar", ...bar }),
    timed && tag("text", { class: "rxf-duration", x: (left + right) / 2, y }, time),
    signs.map(({ sign, x }) => drawSign(sign, x, y, radius)),
  );
}

function disc(kind: string): Markup {
  return tag("circle", { class: kind, r: RADIUS });
}

function stroke(d: string): Markup {
  return tag("path", { class: "rxf-glyph", d });
}
