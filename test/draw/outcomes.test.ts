import { END } from "rxfabric";
import { drawRun } from "rxfabric/draw";
import { durable, memoryStore } from "rxfabric/durable";
import { concat, lastValueFrom, toArray } from "rxjs";
import { describe, expect, it } from "vitest";
import { executionsOf } from "../../src/draw/executions.js";
import { statusChanges } from "../../src/draw/statuses.js";
import { stepsOf } from "../../src/draw/steps.js";
import { timeAxis } from "../../src/draw/time-axis.js";
import { chain, event, runEnd, step } from "./handmade.js";
import { barsOf, textsOf } from "./read-svg.js";
import {
  around,
  builder,
  doomed,
  eventsOf,
  fail,
  failingItem,
  failsAfter,
  fanOut,
  routedBy,
  takes,
  throughJson,
} from "./troubled-runs.js";

const titles = (graph, events = eventsOf(graph), node?: string) =>
  barsOf(drawRun(graph, events))
    .filter((bar) => !node || bar.node === node)
    .map(({ title }) => title);
const titlesOf = (node: string, graph) => titles(graph, eventsOf(graph), node);

function lastStatuses(graph, events = eventsOf(graph)) {
  const steps = stepsOf(timeAxis(executionsOf(events), Infinity).executions, graph.describe());
  return Object.fromEntries(statusChanges(steps).map(([, key, , to]) => [key, to]));
}

const only = (name: string, work, options = {}) =>
  builder().addNode(name, work, options).setEntryPoint(name).build();
const recovers = { onError: takes(0) };

describe("a node's status", () => {
  it("is failed if one item of a fan-out failed", () => {
    expect(lastStatuses(failingItem())).toEqual({ split: "done", work: "failed" });
  });

  it("stays failed while later items succeed", () => {
    const inner = only("try", ({ item }) => (item === 0 ? fail("bad") : takes(10)()));
    const graph = fanOut(inner, { ...recovers, concurrency: 1 });
    expect(lastStatuses(graph)).toMatchObject({ work: "done", "work/try": "failed" });
  });

  it("is paused if one item is, until that item starts over", () => {
    const asked = [event(0, "node-start", "a#1"), event(1, "interrupt", "a#1")];
    const paused = [...asked, ...step("a#2", 2, 3), runEnd(3, "paused")];
    expect(lastStatuses(chain("a"), paused)).toEqual({ a: "paused" });
    const resumed = [...paused, event(9, "run-start"), ...step("a#1", 9, 10)];
    expect(lastStatuses(chain("a"), resumed)).toEqual({ a: "done" });
  });
});

describe("a step inside a subgraph stops", () => {
  it("when the step beside it fails", () => {
    expect(titlesOf("sub/slow", around(doomed(), recovers))).toEqual([
      "sub › slow: cancelled after 20 ms",
    ]);
  });

  it("at each retry", () => {
    const graph = around(doomed(), { ...recovers, retry: { count: 1, delay: 70 } });
    expect(titlesOf("sub/slow", graph)).toEqual(Array(2).fill("sub › slow: cancelled after 20 ms"));
  });

  it("at a timeout further out", () => {
    const graph = around(only("mid", only("slow", takes(500))), { ...recovers, timeout: 30 });
    expect(titles(graph).slice(1, 3)).toEqual([
      "sub › mid: cancelled after 30 ms",
      "sub › mid › slow: cancelled after 30 ms",
    ]);
  });

  it("with its own pass, while the other items' passes go on", () => {
    const inner = builder()
      .addNode("slow", takes(500))
      .addNode("check", ({ item }) => (item < 2 ? failsAfter(20 + item * 20, "no") : takes(1))())
      .addEdge("start", "slow")
      .addEdge("start", "check")
      .build();
    expect(titlesOf("work/slow", fanOut(inner, recovers))).toEqual([
      "work › slow: cancelled after 20 ms",
      "work › slow: cancelled after 40 ms",
      "work › slow: done in 500 ms",
    ]);
  });

  it("in a run that is still going, or that later pauses", () => {
    const graph = around(doomed(), recovers);
    const soFar = eventsOf(graph).filter(({ time }) => time < 100);
    for (const events of [soFar, [...soFar, { ...runEnd(90, "paused"), runId: soFar[0].runId }]]) {
      expect(titles(graph, events).slice(1, 3)).toEqual([
        "sub › slow: cancelled after 20 ms",
        "sub › broken: failed after 20 ms\ndown",
      ]);
    }
  });

  it("when a called graph fails, though its caller goes on", () => {
    const inner = { path: ["a"], call: "first" };
    const events = [
      ...step("a", 0, 300),
      event(0, "node-start", "slow", inner),
      event(0, "node-start", "broken", inner),
      event(20, "node-error", "broken", { ...inner, error: "down" }),
    ];
    expect(titles(chain("a"), events, "a/slow")).toEqual(["a › slow: cancelled after 20 ms"]);
  });
});

it("puts a called graph's lanes below its caller's", () => {
  const graph = chain("caller", "after");
  const events = [...step("caller", 0, 5), ...step("inner", 1, 2), ...step("after", 5, 6)].map(
    (each) => (each.node === "inner" ? { ...each, path: ["caller"] } : each),
  );
  const lanes = textsOf(drawRun(graph, events)).filter((text) =>
    /^(caller|inner|after)$/.test(text),
  );
  expect(lanes).toEqual(["caller", "inner", "after"]);
});

describe("a failure in routing marks the step that was routed", () => {
  const throws = () => fail("no way");

  it.each([
    ["throws", throws, /^pick: failed after 10 ms\n.*no way/],
    ["fails later", failsAfter(5, "no way"), /^pick: failed after 15 ms\n.*no way/],
    ["names no target", () => "nowhere", /^pick: failed after 10 ms\n.*nowhere/],
    ["gives a filter that throws", () => [END, throws], /^pick: failed after 10 ms\n.*no way/],
  ])("if its router %s", (_, router, title) => {
    expect(titles(routedBy(router))).toEqual([expect.stringMatching(title)]);
  });

  it("if the filter of a plain edge throws", () => {
    const graph = builder()
      .addNode("a", takes(10))
      .addEdge("a", END, { stateFilter: throws })
      .setEntryPoint("a")
      .build();
    expect(titles(graph)).toEqual([expect.stringMatching(/^a: failed.*\n.*no way/)]);
  });

  it("if its node routes each write while it runs", () => {
    let calls = 0;
    const graph = builder()
      .addNode("feed", () => concat(takes(10)(), takes(10)(), takes(10)()), { each: true })
      .addConditionEdge("feed", () => (++calls < 2 ? END : throws()), { possibleTargets: [END] })
      .setEntryPoint("feed")
      .build();
    expect(titles(graph)).toEqual([expect.stringMatching(/^feed: failed after 20 ms\n.*no way$/)]);
  });

  it("and no earlier turn of its loop", () => {
    const graph = routedBy(({ count }) => (count < 3 ? "pick" : throws()));
    expect(titles(graph).map((title) => title.split(" ")[1])).toEqual(["done", "done", "failed"]);
  });

  it.each([{}, recovers])("inside a subgraph with the options %o", (options) => {
    expect(titlesOf("sub/pick", around(routedBy(throws), options))).toEqual([
      "sub › pick: failed after 10 ms\nno way",
    ]);
  });

  it("but not one whose router was only interrupted", () => {
    const graph = around(routedBy(takes(500)), { timeout: 30 });
    expect(titlesOf("sub/pick", graph)).toEqual(["sub › pick: done in 10 ms"]);
  });

  it("in a durable run, live and stored", async () => {
    const graph = routedBy(throws);
    const runs = durable(graph, { store: memoryStore() });
    const live = [];
    await expect(runs.start({}, { runId: "r", onEvent: (e) => live.push(e) })).rejects.toThrow();
    for (const events of [live, await lastValueFrom(runs.events$("r").pipe(toArray()))]) {
      expect(titles(graph, events)).toEqual([expect.stringMatching(/^pick: failed.*\n.*no way$/)]);
    }
  });
});

it("gives a merge that fails a step of its own, and marks no earlier turn of its node", () => {
  let merges = 0;
  const multiInputMergeStrategy = { all: ([first]) => (++merges < 2 ? first : fail("no merge")) };
  const graph = builder()
    .addNode("fork", takes(1))
    .addNode("side", takes(1))
    .addNode("join", takes(1), { actionMode: "all", multiInputMergeStrategy })
    .addEdge("fork", "side")
    .addEdge("fork", "join")
    .addEdge("side", "join")
    .addEdge("join", "fork")
    .setEntryPoint("fork")
    .build();
  expect(titlesOf("join", graph)).toEqual([
    "join: done in 1 ms",
    expect.stringMatching(/^join: failed.*\n.*no merge$/),
  ]);
});

describe("events that went through JSON", () => {
  it("show the message of what failed the run, on each step that it failed", () => {
    const graph = around(doomed());
    const events = throughJson(eventsOf(graph));
    const message = 'Node "broken" in "sub" failed: down';
    expect(textsOf(drawRun(graph, events))).toContain(message);
    expect(titles(graph, events)).toEqual([
      "sub: failed after 20 ms\ndown",
      "sub › slow: cancelled after 20 ms",
      "sub › broken: failed after 20 ms\ndown",
    ]);
  });

  it("show a router's error", () => {
    const graph = routedBy(() => fail("no way"));
    expect(titles(graph, throughJson(eventsOf(graph)))[0]).toMatch(/failed after.*\n.*no way/);
  });

  it("show the message of an error that a step got over, live and stored", async () => {
    const work = (_state, { attempt }) => fail(`busy ${attempt}`);
    const graph = only("a", work, { retry: { count: 1 }, ...recovers });
    const runs = durable(graph, { store: memoryStore() });
    const { runId } = await runs.start({});
    const stored = await lastValueFrom(runs.events$(runId).pipe(toArray()));
    const calling = only("caller", async (_state, { call }) => void (await call("key", graph, {})));
    const called = await lastValueFrom(calling.events$({}).pipe(toArray()));
    for (const events of [eventsOf(graph), stored, called]) {
      expect(titles(graph, throughJson(events)).at(-1)).toMatch(/\nbusy 1\nbusy 2$/);
    }
  });

  it("show any message that was kept, and say when none was", () => {
    const events = [{ message: "busy" }, { status: 429 }, {}].map((error, time) =>
      event(time, "node-retry", "a", { error }),
    );
    expect(titles(chain("a"), events)[0].split("\n").slice(1)).toEqual([
      "busy",
      '{"status":429}',
      expect.stringContaining("no message"),
    ]);
  });
});
