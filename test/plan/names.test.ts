import fc from "fast-check";
import mermaid from "mermaid";
import { expect, test } from "vitest";
import { END, GraphBuilder, START } from "rxfabric";
import { State, finalState, sign, sketch } from "../engine/helpers.js";

const NAMES = {
  "that look alike or like code": [
    "检索",
    "review step",
    "a-b",
    "a_b",
    "End",
    'say "hi"',
    "<b>",
    "__proto__",
  ],
  "that are Mermaid's keywords":
    "END Start graph flowchart subgraph style linkStyle class classDef click call href default direction interpolate accTitle accDescr title endpoint _self _blank".split(
      " ",
    ),
  "that are arrowheads or directions": "o x v ox xo TB TD BT LR RL BR"
    .split(" ")
    .concat("direction TB", "my direction LR"),
  "that are our own ids": [
    "__start__",
    "__end__",
    "_n0",
    "_n1",
    "_n2",
    "0",
    "1a",
    "constructor",
    "toString",
  ],
  "with Mermaid's signs":
    "# ; #35; #quot; &amp; & %% %%{init:{}}%% ` `b` **b** $$ $$x^2$$ | --> -.-> --- a:::b a@b @{x} (a) [a] {a} \\ \\n <br> fa:fa-car ' style:#f; 😀 é".split(
      " ",
    ),
  "with white space": [
    "a b",
    "a  b",
    " a",
    "a ",
    "a\nb",
    "a\r\nb",
    "a\tb",
    "a\n\nb",
    "a\n%% b",
    "- a",
    "1. a",
  ],
};

const SIGNS = { lt: "<", gt: ">", amp: "&", quot: '"', apos: "'" };

/** Mermaid draws any run of white space as HTML would. */
const squeeze = (text) => text.replace(/\s+/g, " ").trim();

const textOf = (markup) =>
  markup
    .replace(/<[^>]*>/g, "")
    .replace(
      /&(#\d+|\w+);/g,
      (_, name) => SIGNS[name] ?? String.fromCodePoint(Number(name.slice(1))),
    );

/** What mermaid makes of a diagram. Its `parse` tells no more than that it is valid, so this draws it. */
async function readBack(diagram) {
  expect(await mermaid.parse(diagram)).toMatchObject({ warnings: [] });
  const { svg } = await mermaid.render("picture", diagram);
  const labelled = (kind) =>
    Array.from(
      svg.matchAll(
        new RegExp(`<g class="${kind}[ "].*?data-id="(.*?)".*?<text.*?>(.*?)</text>`, "gs"),
      ),
    );
  const labels = new Map(labelled("node").map(([, id, text]) => [id, squeeze(textOf(text))]));
  return {
    vertices: [...labels.values()].sort(),
    arrows: Array.from(svg.matchAll(/data-ast="e:(\w+)&gt;(\w+)/g), ([, ...ends]) =>
      ends.map((id) => labels.get(id)),
    ).sort(),
    groups: labelled("edgeLabel")
      .map(([, , text]) => squeeze(textOf(text)))
      .sort(),
  };
}

/** A chain of these nodes, in which each is entered by a group of its own name. */
function chainOf(names) {
  const builder = new GraphBuilder(State);
  names.forEach((name, at) =>
    builder.addNode(name, sign).addEdge(names[at - 1] ?? START, name, { group: name }),
  );
  return builder;
}

async function expectToSurvive(names) {
  const stops = [START, ...names, END].map(squeeze);
  expect(finalState(chainOf(names)).log).toEqual(names);
  expect(await readBack(chainOf(names).build().toMermaid())).toEqual({
    vertices: stops.toSorted(),
    arrows: stops
      .slice(1)
      .map((name, at) => [stops[at], name])
      .sort(),
    groups: names.map(squeeze).filter(Boolean).sort(),
  });
}

test.each(Object.entries(NAMES))(
  "names %s run, and keep their own vertices and labels",
  (_, names) => expectToSurvive(names),
);

test("so do random names", () => {
  const unit = fc.constantFrom(...'aox_-1 "#;%`$<>&|()[]{}\\:@*=.\n', "end", "检");
  const names = fc.uniqueArray(fc.string({ unit, minLength: 1, maxLength: 4 }), {
    minLength: 1,
    maxLength: 6,
  });
  const unreserved = names.filter((list) => !list.includes(END));
  return fc.assert(fc.asyncProperty(unreserved, expectToSurvive), { seed: 1, numRuns: 60 });
});

test("Mermaid shows edges solid, conditions dotted, and a group that is not the default", () => {
  const graph = sketch("a>b c")
    .addConditionEdge("b", () => "c", { possibleTargets: ["b", "c"], group: "again" })
    .build();
  expect(graph.toMermaid({ direction: "LR" }).split("\n  ")).toEqual([
    "graph LR",
    "__start__([start])",
    "a(a)",
    "b(b)",
    "c(c)",
    '__end__(["end"])',
    "a --> b",
    "__start__ --> a",
    'b -.->|"again"| b',
    'b -.->|"again"| c',
    "c --> __end__",
  ]);
  expect(graph.toMermaid()).toMatch(/^graph TD\n/);
  expect(() => graph.toMermaid({ direction: "up" })).toThrow(/direction.*"LR"/);
});
