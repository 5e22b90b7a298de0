// Shows a step's values as trees, built as they are opened. Users' text only ever becomes text nodes.
import type { ValueEntry } from "../value-table.js";
import { byId } from "./elements.js";
import { values, type Step } from "./run.js";

type Child = Node | string;

function make<Name extends keyof HTMLElementTagNameMap>(
  name: Name,
  className: string,
  ...children: Child[]
): HTMLElementTagNameMap[Name] {
  const element = document.createElement(name);
  element.className = className;
  element.append(...children);
  return element;
}

/** An entry that stands for a value, and not for a stretch of one. */
const valueAt = (index: number) => values[index] as Exclude<ValueEntry, { 0: "run" }>;

function partsOf(index: number): number[] {
  const entry = values[index]!;
  if (entry[0] !== "run") return [index];
  const [, ...parts] = entry;
  return parts.flatMap(partsOf);
}

const textOf = (index: number): string =>
  partsOf(index)
    .map((piece) => valueAt(piece)[1])
    .join("");

function preview(index: number, depth: number, innerDepth = depth - 1): string {
  const entry = valueAt(index);
  if (entry[0] === "text") {
    const start = textOf(entry[1]).replace(/(?<=^.{80}).+/su, "…");
    // Isolated, so that right-to-left text does not reorder the line around it.
    return `"\u2068${start}\u2069"`;
  }
  if (entry[0] === "member") return `${entry[1]}: ${preview(entry[2], depth)}`;
  if (entry[0] !== "group") return entry[1];

  const [, label, members] = entry;
  // Most writes are a list of one item, such as a token, and its label alone would say nothing.
  if (depth === 0 && label === "list(1)") return `[${preview(members, 1, -1)}]`;
  if (depth <= 0) return label || "{…}";
  const parts = partsOf(members).filter((part) => valueAt(part)[1] !== "stack");
  const shown = parts.slice(0, 4).map((part) => preview(part, innerDepth));
  return shown.join(", ") + (parts.length > 4 ? ", …" : "");
}

function valueElement(index: number, openDepth: number, key?: string): HTMLElement {
  const entry = valueAt(index);
  if (entry[0] === "member") return valueElement(entry[2], openDepth, entry[1]);
  const name = key === undefined ? [] : [make("bdi", "key", key), ": "];
  const line = (...content: Child[]) => make("div", "value", ...name, ...content);
  if (entry[0] === "text") return line('"', make("bdi", "text", textOf(entry[1])), '"');
  if (entry[0] !== "group") return line(make("bdi", "", entry[1]));

  const [, label, members] = entry;
  const parts = partsOf(members);
  if (parts.length === 0) return line(make("bdi", "", label || "{}"));
  const children = () => parts.map((part, at) => valueElement(part, openDepth - 1, String(at)));
  if (key === undefined && !label) return make("div", "", ...children());

  const hint = make("bdi", "quiet", label ? " " : "", preview(index, 1));
  const tree = make("details", "value", make("summary", "", ...name, make("bdi", "", label), hint));
  function fill(): void {
    if (tree.children.length > 1) return;
    for (const child of children()) tree.append(child);
  }
  tree.addEventListener("toggle", fill);
  tree.open = openDepth > 0 && parts.length <= 12;
  if (tree.open) fill();
  return tree;
}

function openDepthOf(heading: string, count: number): number {
  if (count > 3 || heading === "Errors") return 0;
  return heading === "Input" ? 2 : 3;
}

export function showDetails({ name, about, details }: Step): void {
  const panel = byId("details");
  panel.replaceChildren(make("h2", "", make("bdi", "", name)), make("p", "quiet", about));
  for (const [heading, indexes] of details) {
    const section = make("section", "", make("h3", "", heading));
    const openDepth = openDepthOf(heading, indexes.length);
    for (const [at, index] of indexes.entries()) {
      section.append(valueElement(index, openDepth, indexes.length > 1 ? `#${at + 1}` : undefined));
    }
    const nothing = heading === "Input" ? "Not recorded in these events." : "None.";
    if (indexes.length === 0) section.append(make("p", "quiet", nothing));
    panel.append(section);
  }
}
