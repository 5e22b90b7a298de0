import type { GraphDescription } from "./description.js";
import { DEFAULT_EDGE_GROUP, END, START } from "./names.js";

/** The way that a picture flows. `TD` is `TB`, top to bottom. */
export type Direction = "TB" | "TD" | "BT" | "LR" | "RL";

export const DIRECTIONS: readonly Direction[] = ["TB", "TD", "BT", "LR", "RL"];

/** Words that Mermaid's flowchart grammar reads as its own, also at the start of a longer name. */
const KEYWORD =
  /^(end|graph|flowchart|subgraph|swimlane|style|linkStyle|class|click|call|href|default|direction|interpolate|acc(Title|Descr))/i;

/** Plain names stand for themselves. They start with a letter, so no made-up id can equal one. */
const isPlain = (name: string): boolean =>
  /^[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*$/.test(name) && !KEYWORD.test(name);

/** Everything that could be markup becomes an entity, and so does a space that could be lost. */
const label = (text: string): string =>
  `"${text.replace(/[^\p{L}\p{N} ,.?-]|^ | $|(?<= |direction) /gu, (sign) => `#${sign.codePointAt(0)};`)}"`;

export function toMermaid({ nodes, edges }: GraphDescription, direction: Direction): string {
  const ids = new Map([
    [START, "__start__"],
    [END, "__end__"],
  ]);
  const boxes = nodes.map(({ name, each, compensate }, index) => {
    const id = isPlain(name) ? name : `_n${index}`;
    ids.set(name, id);
    const text = [name, each && "each", compensate && "undo"].filter(Boolean).join(", ");
    return `${id}(${text === id ? name : label(text)})`;
  });
  const arrows = edges.map(({ source, target, group, conditional }) => {
    const arrow = conditional ? "-.->" : "-->";
    const note = group === DEFAULT_EDGE_GROUP ? "" : `|${label(group)}|`;
    return `${ids.get(source)} ${arrow}${note} ${ids.get(target)}`;
  });
  const lines = ["__start__([start])", ...boxes, '__end__(["end"])', ...arrows];
  return [`graph ${direction}`, ...lines].join("\n  ");
}
