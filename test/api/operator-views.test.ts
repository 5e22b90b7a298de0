import { EMPTY, Subject, from, of } from "rxjs";
import { describe, expect, it } from "vitest";
import { chain, logs, logsAfter, throws, valuesOf, virtually } from "../engine/kit.js";

const graph = chain({ a: logs, b: logs });
const failing = chain({ a: throws(new Error("boom")) });
const through = (operator, inputs = [{}, {}]) => valuesOf(from(inputs).pipe(operator));

describe("operator({ view })", () => {
  it.each(["states", "progress"])("gives each run's %s", async (view) => {
    const one = await valuesOf(graph[`${view}$`]({}));
    expect(await through(graph.operator({ view }))).toEqual([...one, ...one]);
  });

  it("gives each run's events, and onEvent too", async () => {
    const seen = [];
    const events = await through(
      graph.operator({ view: "events", onEvent: (event) => seen.push(event) }),
    );
    expect(events.filter(({ type }) => type === "run-end")).toHaveLength(2);
    expect(events).toEqual(seen);
  });

  it.each(["result", "states", "progress", "events"])(
    "carries state under the view %s",
    async (view) => {
      const last = (await through(graph.operator({ view, carryState: true }))).at(-1);
      expect((last.state ?? last).log).toEqual(["a", "b", "a", "b"]);
    },
  );

  it("falls silent for a run that is switched away", () => {
    const inputs$ = of({ title: "old" }, { title: "new" });
    const { values } = virtually(
      inputs$.pipe(chain({ a: logsAfter(5) }).operator({ view: "states", mode: "switch" })),
    );
    expect(values.map(({ title, log }) => `${title} ${log}`)).toEqual(["old ", "new ", "new a"]);
  });

  it("shows a failure as progress, and goes on", async () => {
    const statuses = (await through(failing.operator({ view: "progress" }))).map(
      ({ status }) => status,
    );
    expect(statuses.filter((status) => status !== "running")).toEqual(["failed", "failed"]);
  });

  it("errors after a failed run's events, unless onFailure takes it", async () => {
    await expect(through(failing.operator({ view: "events" }))).rejects.toMatchObject({
      code: "NODE_FAILED",
    });
    const events = await through(failing.operator({ view: "events", onFailure: () => EMPTY }));
    expect(events.filter(({ status }) => status === "failed")).toHaveLength(2);
  });

  it("refuses an unknown view", () => {
    expect(() => new Subject().pipe(graph.operator({ view: "state" }))).toThrow(
      /view must be one of/,
    );
  });
});

describe("withNodes with paths", () => {
  const says = (text) => () => ({ log: [text] });
  const nested = chain({ billing: chain({ think: logs, deep: chain({ x: logs }) }), think: logs });

  it("swaps nodes at any depth, in the copy alone", async () => {
    const copy = nested.withNodes({ "billing/think": says("1"), "billing/deep/x": says("2") });
    expect((await copy.run({})).log).toEqual(["1", "2", "think"]);
    expect((await nested.run({})).log).toEqual(["think", "x", "think"]);
  });

  it("swaps in one of two places that share a subgraph", async () => {
    const twice = chain({ a: graph, b: graph }).withNodes({ "b/a": says("new") });
    expect((await twice.run({})).log).toEqual(["a", "b", "new", "b"]);
  });

  it("leads into a subgraph that the same call swaps in", async () => {
    const copy = nested.withNodes({ "billing/b": says("new"), billing: graph });
    expect((await copy.run({})).log).toEqual(["a", "new", "think"]);
  });

  it("prefers a node with a slash in its name", async () => {
    const copy = chain({ child: graph, "child/a": logs }).withNodes({ "child/a": says("new") });
    expect((await copy.run({})).log).toEqual(["a", "b", "new"]);
  });

  it.each([
    ["billing/thnk", 'Did you mean "billing/think"?'],
    ["x", 'Did you mean "billing/deep/x"?'],
    ["think/x", 'unknown node "think/x"'],
    ["billing/", 'unknown node "billing/"'],
  ])("refuses %s", (path, words) => {
    expect(() => nested.withNodes({ [path]: logs })).toThrow(
      expect.objectContaining({ code: "INVALID_GRAPH", message: expect.stringContaining(words) }),
    );
  });
});
