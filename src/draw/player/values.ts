/** Shows a value as a tree, built as it is opened. Users' text only ever becomes text nodes. */
export const VALUES = String.raw`
const make = (name, className, ...children) => {
  const element = Object.assign(document.createElement(name), { className });
  element.append(...children);
  return element;
};
const partsOf = (index) =>
  values[index][0] === "run" ? values[index].slice(1).flatMap(partsOf) : [index];
const textOf = (index) => partsOf(index).map((piece) => values[piece][1]).join("");

function preview(index, depth, innerDepth = depth - 1) {
  const [kind, first, second] = values[index];
  if (kind === "atom") return first;
  if (kind === "text") return '"\u2068' + textOf(first).replace(/(?<=^.{80}).+/su, "…") + '\u2069"';
  if (kind === "member") return first + ": " + preview(second, depth);
  // Most writes are a list of one item, such as a token, and its label alone would say nothing.
  if (depth === 0 && first === "list(1)") return "[" + preview(second, 1, -1) + "]";
  if (depth <= 0) return first || "{…}";
  const parts = partsOf(second).filter((part) => values[part][1] !== "stack");
  const shown = parts.slice(0, 4).map((part) => preview(part, innerDepth));
  return shown.join(", ") + (parts.length > 4 ? ", …" : "");
}

function showValue(index, openDepth, key) {
  const [kind, first, second] = values[index];
  if (kind === "member") return showValue(second, openDepth, first);
  const name = key === undefined ? [] : [make("bdi", "key", key), ": "];
  const line = (...content) => make("div", "value", ...name, ...content);
  if (kind === "atom") return line(make("bdi", "", first));
  if (kind === "text") return line('"', make("bdi", "text", textOf(first)), '"');
  const parts = partsOf(second);
  if (parts.length === 0) return line(make("bdi", "", first || "{}"));

  const children = () => parts.map((part, place) => showValue(part, openDepth - 1, String(place)));
  if (key === undefined && !first) return make("div", "", ...children());
  const hint = make("bdi", "quiet", first ? " " : "", preview(index, 1));
  const tree = make("details", "value", make("summary", "", ...name, make("bdi", "", first), hint));
  const fill = () => {
    if (tree.children.length === 1) for (const child of children()) tree.append(child);
  };
  tree.addEventListener("toggle", fill);
  tree.open = openDepth > 0 && parts.length <= 12;
  if (tree.open) fill();
  return tree;
}

function showDetails({ name, about, details }) {
  const panel = byId("details");
  panel.replaceChildren(make("h2", "", make("bdi", "", name)), make("p", "quiet", about));
  for (const [heading, indexes] of details) {
    const section = make("section", "", make("h3", "", heading));
    const openDepth = indexes.length > 3 || heading === "Errors" ? 0 : heading === "Input" ? 2 : 3;
    indexes.forEach((index, place) => {
      section.append(showValue(index, openDepth, indexes.length > 1 ? "#" + (place + 1) : undefined));
    });
    const nothing = heading === "Input" ? "Not recorded in these events." : "None.";
    if (indexes.length === 0) section.append(make("p", "quiet", nothing));
    panel.append(section);
  }
}`;
