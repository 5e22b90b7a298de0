import fc from "fast-check";
import { END, GraphBuilder, defineState, sum } from "rxfabric";
import { drawGraph } from "rxfabric/draw";
import { describe, expect, it } from "vitest";
import { layOut } from "../../src/draw/graph-layout.js";
import { HOSTILE, chain, topology } from "./handmade.js";
import { textsOf, titlesOf } from "./read-svg.js";

const State = defineState({ count: sum() });
const count = () => ({ count: 1 });

describe("drawGraph", () => {
  const looping = new GraphBuilder(State)
    .addNode("poll", count, { actionMode: "all" })
    .addConditionEdge("poll", () => END, { possibleTargets: ["poll", END], group: "again" })
    .setEntryPoint("poll")
    .build({ name: "Poller" });

  it("shows modes, groups, conditions and self-loops", () => {
    const svg = drawGraph(looping);
    expect(svg).toMatch(/^<svg xmlns="http:\/\/www.w3.org\/2000\/svg".*<\/svg>$/s);
    expect(textsOf(svg)).toEqual(expect.arrayContaining(["start", "poll", "all", "again", "end"]));
    expect(svg).toContain('<g class="rxf-edge"><title>start → poll<');
    expect(svg).toContain('<g class="rxf-edge rxf-condition"><title>poll → poll (again)<');
  });

  it("opens subgraphs, and names each node by its path", () => {
    const wrap = (name: string, inner: typeof looping) =>
      new GraphBuilder(State).addNode(name, inner).setEntryPoint(name).build();
    const svg = drawGraph(wrap("a/b", wrap("middle", looping)));
    expect(Array.from(svg.matchAll(/data-node="(.*?)"/g), ([, key]) => key)).toEqual([
      "a\\/b",
      "a\\/b/middle",
      "a\\/b/middle/poll",
    ]);
  });

  it("wraps the same picture in a document for html", () => {
    const html = drawGraph(looping, { format: "html" });
    expect(html).toMatch(/^<!doctype html>.*<title>Poller<\/title>/s);
    expect(html).toContain(drawGraph(looping));
  });

  it("keeps names as text", () => {
    const svg = drawGraph(chain(...HOSTILE));
    expect(textsOf(svg)).toEqual(["start", ...HOSTILE, "end"]);
    expect(svg).not.toMatch(/<script|<img|<!--|]]>/);
  });

  it("puts a stand-in for each character that XML forbids", () => {
    expect(textsOf(drawGraph(chain("a\0\x1b\ud800\uffff😀")))[1]).toBe("a␀␛\ufffd\ufffd😀");
  });

  it("shortens a long name, and keeps all of it in the tooltip", () => {
    const name = "long ".repeat(40);
    const svg = drawGraph(chain(name));
    expect(textsOf(svg)[1]).toMatch(/^long .{20,30}…$/);
    expect(titlesOf(svg)).toContain(name);
  });

  it("holds no id or link", () => {
    expect(drawGraph(looping)).not.toMatch(/ id=|url\(|href=/);
  });

  it.each([
    [{ format: "png" }, 'format must be one of "svg", "html", but is "png"'],
    [{ direction: "up" }, "direction must be one of"],
    [{ directon: "LR" }, 'Did you mean "direction"?'],
    ["html", "must be an object"],
    [null, "must be an object"],
  ])("refuses the options %j", (options, words) => {
    expect(() => drawGraph(looping, options as never)).toThrow(
      expect.objectContaining({ code: "INVALID_OPTION", message: expect.stringContaining(words) }),
    );
  });

  it("refuses a builder that was not built", () => {
    expect(() => drawGraph(new GraphBuilder(State) as never)).toThrow(
      /Pass what build\(\) returns/,
    );
  });
});

describe("layout", () => {
  it.each([
    ["TB", 0, 1],
    ["TD", 0, 1],
    ["BT", 0, -1],
    ["LR", 1, 0],
    ["RL", -1, 0],
  ] as const)("flows %s", (direction, x, y) => {
    const [, a, b] = layOut(chain("a", "b").describe(), direction).nodes;
    expect({ x: Math.sign(b!.x - a!.x), y: Math.sign(b!.y - a!.y) }).toEqual({ x, y });
  });

  it("puts siblings in the order of their edges", () => {
    const fork = topology(["a", "b", "c"].map((name) => ["start", name]));
    const { nodes } = layOut(fork.describe(), "TB");
    const siblings = nodes.slice(1).sort((a, b) => a.x - b.x);
    expect(siblings.map(({ name }) => name)).toEqual(["a", "b", "c"]);
  });

  it("does not cross two edges on their way into one node", () => {
    const lines = [0, 1, 2, 3, 4];
    const grid = [1, 2, 3, 4].flatMap((row) =>
      lines.flatMap((line) =>
        ((row + line) % 3 === 0 ? [line, (line + 1) % 5] : [line]).map((from) => [
          `${from}.${row - 1}`,
          `${line}.${row}`,
        ]),
      ),
    );
    const graph = topology([...lines.map((line) => ["start", `${line}.0`]), ...grid]);
    const { edges } = layOut(graph.describe(), "TB");
    const side = (a, b, at) => Math.sign(a.curve.at(at).x - b.curve.at(at).x);
    const crosses = (a) =>
      edges.some((b) => a.target === b.target && side(a, b, 0) !== side(a, b, -1));
    expect(edges.filter(crosses).map(({ target }) => target)).toEqual([]);
  });

  it("keeps boxes apart, edges clear of nodes, and everything inside the picture", () => {
    const name = fc.constantFrom("a", "b", "c", "d", "a rather long name", "inner");
    const edge = fc.tuple(name, name, fc.constantFrom("all", "all", "g", "longer"), fc.boolean());
    const direction = fc.constantFrom("TB", "BT", "LR", "RL");
    const inner = { subgraph: chain("x", "y").describe() };

    fc.assert(
      fc.property(fc.array(edge, { maxLength: 14, size: "max" }), direction, (list, direction) => {
        const graph = topology([["start", "a"], ...list], { inner }).describe();
        const { nodes, edges, width, height } = layOut(graph, direction);
        const boxes = [...nodes, ...edges.flatMap(({ label }) => label ?? [])];
        const joints = edges.flatMap(({ curve }) =>
          curve.filter((_, index) => index % 3 === 0).map((at) => ({ ...at, width: 0, height: 0 })),
        );
        const clash = (a: (typeof joints)[0], b: typeof a) =>
          2 * Math.abs(a.x - b.x) < a.width + b.width - 0.1 &&
          2 * Math.abs(a.y - b.y) < a.height + b.height - 0.1;
        const inside = (box: (typeof joints)[0]) =>
          Math.abs(2 * box.x - width) + box.width < width &&
          Math.abs(2 * box.y - height) + box.height < height;

        expect(edges).toHaveLength(list.length + 1);
        expect(boxes.filter((a) => boxes.some((b) => a !== b && clash(a, b)))).toEqual([]);
        expect(joints.filter((joint) => nodes.some((node) => clash(joint, node)))).toEqual([]);
        expect([...boxes, ...joints].filter((box) => !inside(box))).toEqual([]);
      }),
      { seed: 7, numRuns: 200 },
    );
  });
});
