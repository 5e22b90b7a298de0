import { type Content, type Markup, tag, trusted } from "./markup.js";
import { NAME_SIZE, NOTE_SIZE } from "./text.js";

const LIGHT = {
  paper: "#ffffff",
  panel: "#f5f7fa",
  rule: "#d9dee6",
  line: "#7b8594",
  faint: "#5b6573",
  ink: "#1c2330",
  accent: "#2563eb",
  good: "#15803d",
  warning: "#b45309",
  bad: "#dc2626",
  lanes: ["#2563eb", "#0d9488", "#9333ea", "#4d9a12", "#0891b2", "#c026a9"],
};

export type Palette = typeof LIGHT;

const DARK: Palette = {
  paper: "#0d1117",
  panel: "#171d27",
  rule: "#2f3846",
  line: "#7d8898",
  faint: "#9ba6b5",
  ink: "#e6ebf2",
  accent: "#6ea8ff",
  good: "#4ac776",
  warning: "#f0b13c",
  bad: "#ff7570",
  lanes: ["#6ea8ff", "#2dd4bf", "#c495fd", "#9bd649", "#4fd0f0", "#f08ae0"],
};

/** The blank edge of every picture. */
export const MARGIN = 16;

export const LANE_COLOURS = LIGHT.lanes.length;

export const MONOSPACE = "ui-monospace,Menlo,Consolas,'DejaVu Sans Mono',monospace";

/** A sheet for both schemes. It uses no CSS variables, which few SVG converters understand. */
export const themed = (rules: (palette: Palette) => string): Markup =>
  tag("style", {}, trusted(`${rules(LIGHT)}\n@media (prefers-color-scheme:dark){${rules(DARK)}}`));

export const baseRules = (palette: Palette): string => `
.rxf{font:${NAME_SIZE}px ${MONOSPACE};fill:${palette.ink};direction:ltr}
.rxf text{dominant-baseline:central}
.rxf-paper{fill:${palette.paper}}
.rxf-note{font-size:${NOTE_SIZE}px;fill:${palette.faint}}
.rxf-mode{font-size:${NOTE_SIZE}px;fill:${palette.accent}}`;

export interface Size {
  readonly width: number;
  readonly height: number;
}

/**
 * An `<svg>` on its own paper, so that it reads on a page of any colour. Pictures hold no ids and
 * share their prefixed rules, so any number of them can stand in one document.
 */
export function picture({ width, height }: Size, label: string, ...content: Content[]): Markup {
  const size = { width: Math.ceil(width), height: Math.ceil(height) };
  return tag(
    "svg",
    {
      xmlns: "http://www.w3.org/2000/svg",
      class: "rxf",
      ...size,
      viewBox: `0 0 ${size.width} ${size.height}`,
      role: "group",
      "aria-label": label,
    },
    tag("rect", { class: "rxf-paper", ...size, rx: 8 }),
    content,
  );
}
