/*
 * The script of a run's page. It is kept as text because a user's bundler may rewrite a function to
 * lean on helpers that the page would lack. It reads what run-page.ts and value-table.ts record.
 */

/** Shows a value as a tree, built as it is opened. Users' text only ever becomes text nodes. */
const VALUES = String.raw`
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

/** Ties the slider, the marbles and the graph together. */
const TIME = String.raw`
const [slider, chart] = [byId("slider"), byId("chart")];
const nodes = [...document.querySelectorAll("#graph [data-node]")];
const playhead = document.createElementNS("http://www.w3.org/2000/svg", "path");
playhead.id = "playhead";
chart.querySelector(".rxf-plot").append(playhead);
let chosen = -1;

function showTime() {
  const [x, clock] = stops[slider.value] ?? [0, ""];
  byId("clock").value = slider.ariaValueText = clock;
  playhead.setAttribute("d", "M" + x + " -6V" + chart.scrollHeight);
  const statuses = new Map();
  for (const { element, left, right, outcome } of steps) {
    element.classList.toggle("ahead", x < left);
    if (x < left || statuses.get(element.dataset.node) === "running") continue;
    const over = x >= right;
    const live = !over || (outcome === "unfinished" && x === right);
    statuses.set(element.dataset.node, live ? "running" : outcome);
  }
  for (const node of nodes) node.dataset.status = statuses.get(node.dataset.node) ?? "idle";
  return x;
}

function reveal(panel, element) {
  const [frame, box] = [panel, element].map((each) => each.getBoundingClientRect());
  if (box.top < frame.top || box.bottom > frame.bottom) {
    panel.scrollTop += box.top - frame.top - frame.height / 3;
  }
}

function follow() {
  const x = showTime();
  const visible = chart.clientWidth - chart.querySelector("svg").clientWidth - 32;
  if (x < chart.scrollLeft || x > chart.scrollLeft + visible) chart.scrollLeft = x - visible / 2;
  const running = nodes.findLast((node) => node.dataset.status === "running");
  if (running) reveal(byId("graph"), running);
}

function choose(index) {
  const step = steps[index];
  if (!step) return;
  steps[chosen]?.element.classList.remove("chosen");
  step.element.classList.add("chosen");
  chosen = index;
  slider.value = stops.findLastIndex(([x]) => x <= step.left || x < step.right);
  showDetails(step);
  follow();
  reveal(chart, step.element);
}

for (const element of chart.querySelectorAll("[data-step]")) {
  const index = Number(element.dataset.step);
  steps[index].element = element;
  element.addEventListener("click", () => choose(index));
}
byId("previous").addEventListener("click", () => choose(chosen < 0 ? steps.length - 1 : chosen - 1));
byId("next").addEventListener("click", () => choose(chosen + 1));
slider.addEventListener("input", follow);
slider.max = Math.max(0, stops.length - 1);
slider.value = slider.max;
showTime();`;

export const PLAYER = `
const byId = (id) => document.getElementById(id);
const { stops, steps, values } = JSON.parse(byId("run").textContent);
${VALUES}
${TIME}
`;
