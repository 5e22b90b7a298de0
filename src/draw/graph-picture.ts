import type { GraphDescription } from "../plan/description.js";
import type { Direction } from "../plan/mermaid.js";
import { END, START } from "../plan/names.js";
import {
  type GraphLayout,
  HEADER,
  type PlacedEdge,
  type PlacedNode,
  layOut,
} from "./graph-layout.js";
import { type Content, type Markup, shape, tag } from "./markup.js";
import { NAME_SIZE, NOTE_SIZE, fit, nodeKey } from "./text.js";
import { type Palette, baseRules, picture, themed } from "./theme.js";
import type { Box, Point } from "./wires.js";

const lit = (status: string, colour: string, tint: number): string => `
.rxf-node[data-status=${status}]>.rxf-box{stroke:${colour};fill:${colour};fill-opacity:${tint}}`;

const rules = (palette: Palette): string => `${baseRules(palette)}
.rxf-centred{text-anchor:middle;unicode-bidi:plaintext}
.rxf-box{fill:${palette.panel};stroke:${palette.line};stroke-width:1.2}
.rxf-chip{fill:${palette.paper};stroke:${palette.rule}}
.rxf-terminal{fill:${palette.rule}}
.rxf-wire{fill:none;stroke:${palette.line};stroke-width:1.3}
.rxf-condition>.rxf-wire{stroke-dasharray:5 4}
.rxf-arrow{fill:${palette.line}}
.rxf-node[data-status=running]>.rxf-box{stroke-width:2.5}
.rxf-node[data-status=cancelled]>.rxf-box{stroke-dasharray:3 3}${[
  lit("running", palette.accent, 0.22),
  lit("done", palette.good, 0.1),
  lit("paused", palette.warning, 0.18),
  lit("failed", palette.bad, 0.18),
].join("")}`;

export function graphPicture(graph: GraphDescription, direction: Direction): Markup {
  const layout = layOut(graph, direction);
  return picture(layout, graph.name ?? "Graph", themed(rules), drawLayout(layout, []));
}

const drawLayout = ({ nodes, edges }: GraphLayout, path: readonly string[]): Content => [
  edges.map(drawEdge),
  nodes.map((node) =>
    node.name === START || node.name === END ? drawTerminal(node) : drawNode(node, path),
  ),
];

const drawTerminal = (node: PlacedNode): Content => [
  rectangle(node, "rxf-terminal", node.height / 2),
  centred(node, node.name, { "font-size": NOTE_SIZE }),
];

function drawNode(node: PlacedNode, path: readonly string[]): Markup {
  const { name, mode, inner, x, y } = node;
  const names = [...path, name];
  return tag(
    "g",
    { class: "rxf-node", "data-node": nodeKey(names) },
    tag("title", {}, name),
    rectangle(node, "rxf-box", 8),
    inner
      ? drawSubgraph(node, inner, names)
      : [
          centred({ x, y: mode ? y - 8 : y }, fit(name, NAME_SIZE)),
          mode && centred({ x, y: y + 10 }, mode, { class: "rxf-centred rxf-mode" }),
        ],
  );
}

function drawSubgraph(node: PlacedNode, inner: GraphLayout, path: readonly string[]): Content {
  const { name, mode, x, y, width, height } = node;
  const top = y - height / 2;
  const heading = top + HEADER / 2 + 1;
  const well = { x, y: y + HEADER / 2 - 2, width: width - 8, height: inner.height - 4 };
  return [
    tag("text", { x: x - width / 2 + 14, y: heading }, fit(name, NAME_SIZE)),
    mode &&
      tag(
        "text",
        { class: "rxf-mode", x: x + width / 2 - 14, y: heading, "text-anchor": "end" },
        mode,
      ),
    rectangle(well, "rxf-paper", 5),
    tag(
      "g",
      { transform: shape`translate(${x - inner.width / 2} ${top + HEADER - 2})` },
      drawLayout(inner, path),
    ),
  ];
}

function drawEdge({ source, target, group, conditional, curve, label }: PlacedEdge): Markup {
  const [first, ...rest] = curve.map(({ x, y }) => shape`${x} ${y}`);
  const [from, tip] = curve.slice(-2) as [Point, Point];
  const degrees = (Math.atan2(tip.y - from.y, tip.x - from.x) * 180) / Math.PI;
  return tag(
    "g",
    { class: conditional ? "rxf-edge rxf-condition" : "rxf-edge" },
    tag("title", {}, `${source} → ${target}`, label && ` (${group})`),
    tag("path", { class: "rxf-wire", d: `M${first}C${rest.join(" ")}` }),
    tag("path", {
      class: "rxf-arrow",
      d: "M0 0l-8 -4v8z",
      transform: shape`translate(${tip.x} ${tip.y}) rotate(${degrees})`,
    }),
    label && [
      rectangle(label, "rxf-chip", 9),
      centred(label, fit(group, NOTE_SIZE), { class: "rxf-centred rxf-note" }),
    ],
  );
}

const rectangle = ({ x, y, width, height }: Box, kind: string, rx: number): Markup =>
  tag("rect", { class: kind, x: x - width / 2, y: y - height / 2, width, height, rx });

const centred = ({ x, y }: Point, text: string, attributes = {}): Markup =>
  tag("text", { class: "rxf-centred", x, y, ...attributes }, text);
