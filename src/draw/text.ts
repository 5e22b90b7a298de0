import type { GraphDescription } from "../plan/description.js";

/** Font sizes. Pictures are set in monospace, the one kind of type that can be measured unseen. */
export const NAME_SIZE = 13;
export const NOTE_SIZE = 11;

const WIDE = /[\u1100-\u11ff\u2e80-\ud7ff\uf900-\ufaff\uff00-\uff60\u{10000}-\u{10ffff}\p{EPres}]/u;
const INVISIBLE = /[\p{Mn}\p{Cf}]/u;

function emsOf(character: string): number {
  if (INVISIBLE.test(character)) return 0;
  return WIDE.test(character) ? 1.15 : 0.61;
}

export function widthOf(text: string, size: number): number {
  let ems = 0;
  for (const character of text) ems += emsOf(character);
  return Math.ceil(ems * size);
}

/** The text on one line, cut short if it is wider than `width`. */
export function fit(text: string, size: number, width = 260): string {
  let line = "";
  let room = width / size;
  for (const character of text.replace(/\s+/g, " ")) {
    room -= emsOf(character);
    if (room < 0) return `${line}…`;
    line += character;
  }
  return line;
}

const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000],
  ["ms", 1],
] as const;

/** The largest unit of time that fits in a duration: its name, and its length in milliseconds. */
export const unitOf = (ms: number): readonly [string, number] =>
  UNITS.find(([, length]) => ms >= length) ?? UNITS[4];

export function durationText(ms: number, [unit, length] = unitOf(ms)): string {
  return `${Number((ms / length).toFixed(2))} ${unit}`;
}

export const countText = (count: number, noun: string): string =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** The `data-node` of a node: `research/search`. A slash in a name cannot pass for a subgraph's. */
export const nodeKey = (names: readonly string[]): string =>
  names.map((name) => name.replace(/[\\/]/g, "\\$&")).join("/");

/** What stands beside a node's name: an action mode other than "any", `each`, and "undo" for `compensate`. */
export const modeOf = ({
  actionMode,
  each,
  compensate,
}: GraphDescription["nodes"][number]): string | undefined =>
  [actionMode !== "any" && actionMode, each && "each", compensate && "undo"]
    .filter(Boolean)
    .join(", ") || undefined;
