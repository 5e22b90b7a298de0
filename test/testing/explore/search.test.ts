import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { readFile } from "node:fs/promises";
import { GraphBuilder, START, appendMessages, cache, defineState, limit, send } from "rxfabric";
import { explore } from "rxfabric/testing";
import { NEVER, of } from "rxjs";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import {
  ALL_FAULTS,
  DAY,
  State,
  fakeBank,
  faultsOf,
  graphOf,
  logs,
  sleep,
  storiesOf,
} from "./kit.js";

const line = graphOf({ a: logs, b: logs });
const careless = graphOf({
  reserve: () => sleep(5),
  charge: (_state, { context }) => sleep(8).then(() => context.charge()),
});
const paidOnce = { context: fakeBank, check: ({ context }) => assert.equal(context.balance, 20) };

/** Those of the runs that `pick` gives something for. */
async function seen(graph, options, pick) {
  const picked = [];
  const result = await explore(
    graph,
    {},
    { ...options, check: (run) => void picked.push(pick(run)) },
  );
  expect(result).toMatchObject({ complete: true, failures: [] });
  return picked;
}

describe("the search", () => {
  it("lets the process die before and after each commit, and repeats a start that was never stored", async () => {
    // The start, two steps and the end.
    expect(await explore(line, {})).toEqual({ runs: 1 + 4 * 2, complete: true, failures: [] });
  });

  it("stops at maxRuns, and says so", async () => {
    expect(await explore(line, {}, { maxRuns: 8 })).toMatchObject({ runs: 8, complete: false });
    expect(await explore(line, {}, { maxRuns: 9 })).toMatchObject({ runs: 9, complete: true });
    expect(await explore(line, {}, { depth: 0 })).toMatchObject({ runs: 1, complete: true });
  });

  it("tries the faults of the undisturbed order before other orders", async () => {
    const nodes = { a: logs, b: logs, c: logs, d: logs, charge: (_s, ctx) => ctx.context.charge() };
    const wide = graphOf(nodes, Object.keys(nodes));
    const { complete, failures } = await explore(wide, {}, { ...paidOnce, maxRuns: 15 });
    expect(complete).toBe(false);
    expect(failures[0].story).toBe("the process dies after `charge` has run, before its commit");
    expect(failures[1].story).toMatch(/, with .*`charge` in flight$/);
  });

  it("finds at depth 2 what takes two crashes, and adds no fault to one that is enough", async () => {
    const twice = { ...paidOnce, check: ({ context }) => context.balance >= -60 };
    expect((await explore(careless, {}, twice)).failures).toEqual([]);
    const deep = await explore(careless, {}, { ...twice, depth: 2 });
    expect(deep.failures.map(({ faults }) => faults)).toEqual([["crash", "crash"]]);
    const shallow = await explore(careless, {}, { ...paidOnce, depth: 2 });
    expect(shallow.failures.map(({ faults }) => faults)).toEqual([["crash"]]);
  });

  it("gives a failure's lanes and recording", async () => {
    const [{ lanes, recording }] = (await explore(careless, {}, paidOnce)).failures;
    expect(lanes).toEqual({
      reserve: "^----|",
      charge: "-----^-------(x^)-------|",
      end: "13ms x",
    });
    expect(recording.steps.map(({ node }) => node)).toEqual(["reserve", "charge"]);
  });

  it("shows in the lanes a wait that outlasts a crash", async () => {
    const graph = graphOf(
      { nap: (_state, ctx) => ctx.sleep(DAY), charge: (_s, ctx) => ctx.context.charge() },
      ["nap", "charge"],
    );
    const [{ lanes }] = (await explore(graph, {}, paidOnce)).failures;
    expect(lanes).toEqual({ nap: "(^?) .86399999ms. |", charge: "(^x^|)", end: "x" });
  });

  it("runs an only on the mended graph too", async () => {
    const [{ only }] = (await explore(careless, {}, paidOnce)).failures;
    const mended = careless.withNodes({ charge: (_state, { context, id }) => context.charge(id) });
    expect(await explore(mended, {}, { ...paidOnce, only })).toMatchObject({
      runs: 1,
      failures: [],
    });
  });

  it("takes a run that a fault leaves waiting for ever as a failure", async () => {
    const graph = graphOf({
      async take(_state, { context }) {
        if (context.tokens-- <= 0) await new Promise(() => {});
      },
    });
    const result = await explore(graph, {}, { context: () => ({ tokens: 1 }) });
    expect(faultsOf(result)).toEqual([
      expect.stringMatching(/before its commit: .*"take" still waits/),
    ]);
  });
});

describe("the default check", () => {
  it("names the field that differs", async () => {
    const graph = graphOf({ count: (_state, { context }) => ({ total: ++context.calls }) });
    expect(faultsOf(await explore(graph, {}, { context: () => ({ calls: 0 }) }))).toEqual([
      'the process dies after `count` has run, before its commit: The run ends with 2 in "total", and the undisturbed one with 1.',
    ]);
  });

  it("sets generated ids and the time aside", async () => {
    const graph = new GraphBuilder(defineState({ messages: appendMessages() }))
      .addNode("say", (_state, { id }) => ({
        messages: { role: "assistant", content: `${randomUUID()} ${id.slice(-6)} ${Date.now()}` },
      }))
      .setEntryPoint("say")
      .build();
    expect(faultsOf(await explore(graph, {}))).toEqual([]);
  });

  it("takes a UUID that every undisturbed run has for data", async () => {
    const tickets = [randomUUID(), randomUUID()];
    const graph = graphOf({ take: (_state, { context }) => ({ note: context.shift() }) });
    expect(faultsOf(await explore(graph, {}, { context: () => [...tickets] }))).toEqual([
      expect.stringContaining(`ends with '${tickets[1]}' in "note"`),
    ]);
  });

  it("wants a generated id in all the fields in which the undisturbed run has it", async () => {
    const graph = graphOf({
      open: (_state, { context }) => {
        const id = randomUUID();
        context.first ??= id;
        return { log: [id], note: context.first };
      },
    });
    expect(faultsOf(await explore(graph, {}, { context: () => ({}) }))).toEqual([
      expect.stringMatching(/^the process dies after `open` has run, before its commit/),
    ]);
  });

  it("lets a cancelled run be cancelled, and wants an error to be outlived", async () => {
    const graph = graphOf({ a: [logs, { retry: { count: 1 } }], b: logs });
    expect(storiesOf(await explore(graph, {}, { faults: ALL_FAULTS }))).toEqual([
      "`b` fails before its code runs",
      "`b` fails after its code has run",
    ]);
  });

  it("does not pass a graph that always fails", async () => {
    const graph = graphOf({ a: (_state, { context }) => context.missing() });
    expect(faultsOf(await explore(graph, {}))).toEqual([
      expect.stringMatching(
        /^nothing goes wrong: The undisturbed run fails: .*give explore\(\) a check/,
      ),
    ]);
  });
});

describe("a process that has died", () => {
  it("fires no timer and aborts no signal", async () => {
    const slow = async (_state, { context, signal }) => {
      signal.addEventListener("abort", () => context.push("abort"));
      await sleep(100);
      context.push("done");
    };
    const graph = graphOf({ quick: () => sleep(10), slow }, ["quick", "slow"]);
    const worlds = await seen(graph, { faults: ["crash"], context: () => [] }, ({ context }) =>
      context.join(),
    );
    // It is done twice only where its own commit is lost.
    expect(worlds.filter((world) => world !== "done")).toEqual(["done,done"]);
  });

  it("takes its limits and caches with it", async () => {
    const use = [limit({ concurrency: 1, rate: { count: 1, per: 1000 } }), cache({ key: () => 1 })];
    const node = [(_state, ctx) => sleep(10).then(() => void ctx.context.push(ctx.node)), { use }];
    const graph = graphOf({ a: node, b: node }, ["a", "b"]);
    const worlds = await seen(graph, { context: () => [] }, ({ context }) =>
      [...new Set(context)].sort().join(),
    );
    expect([...new Set(worlds)]).toEqual(["a,b"]);
  });
});

describe("orders", () => {
  const orders = (graph, options) =>
    seen(graph, { faults: ["order"], ...options }, ({ order }) => order.join(", "));

  it("begin with that of the clock", async () => {
    const graph = graphOf({ slow: () => sleep(50), quick: () => sleep(5) }, ["slow", "quick"]);
    expect(await orders(graph)).toEqual(["quick, slow", "slow, quick"]);
  });

  it("time out no graph whose step is only held back", async () => {
    const sub = graphOf({ a: logs }, ["a"], { timeout: 5 });
    const nodes = { sub, b: () => sleep(50) };
    expect(faultsOf(await explore(graphOf(nodes, ["sub", "b"]), {}))).toEqual([]);
  });

  it.each([
    ["node", () => sleep(1)],
    ["subgraph", graphOf({ inner: () => sleep(1) })],
  ])("race the timeout of a %s against its step", async (_, body) => {
    const result = await explore(
      graphOf({ a: [body, { timeout: 50 }] }),
      {},
      { faults: ["order"] },
    );
    expect(result).toMatchObject({ runs: 3, complete: true });
    expect(faultsOf(result)).toEqual([
      expect.stringMatching(
        /^the timeout of `a` fires while its code runs: .*timed out after 50 ms/,
      ),
      expect.stringMatching(/^the timeout of `a` fires after its code has run: .*timed out/),
    ]);
  });

  it("find the effect that a retry repeats after a timeout", async () => {
    const chargeWith = (keyOf) => {
      const charge = async (_state, ctx) => {
        await sleep(1);
        if (!ctx.signal.aborted) ctx.context.charge(keyOf(ctx));
      };
      const graph = graphOf({ charge: [charge, { timeout: 50, retry: { count: 1 } }] });
      const check = ({ context }) => context.balance >= 20;
      return explore(graph, {}, { faults: ["order"], context: fakeBank, check });
    };
    const { failures } = await chargeWith(() => undefined);
    expect(failures.map(({ story }) => story)).toEqual([
      "the timeout of `charge` fires after its code has run",
    ]);
    expect(await chargeWith(({ id }) => id)).toMatchObject({ complete: true, failures: [] });
  });

  it("count a timeout against the depth", async () => {
    const graph = graphOf({ a: [logs, { timeout: 5, retry: { count: 1 } }] });
    expect(await explore(graph, {})).toMatchObject({ complete: true, failures: [] });
    const { failures } = await explore(graph, {}, { faults: ["order"], depth: 2 });
    expect(failures).toMatchObject([{ faults: ["timeout", "timeout"] }]);
  });

  it("try no timeout without the fault order", async () => {
    const graph = graphOf({ a: [logs, { timeout: 5 }] });
    expect(faultsOf(await explore(graph, {}, { faults: ["crash"] }))).toEqual([]);
  });

  it("put a notice before and after a step and a deadline", async () => {
    const wait = (_state, ctx) => ctx.waitFor("go", { timeout: DAY }).catch(() => {});
    const notices = of({ name: "go" });
    expect((await orders(graphOf({ a: logs, wait }), { notices })).sort()).toEqual([
      "a, go (notice), wait",
      "a, wait (timer), go (notice), wait",
      "a, wait (timer), wait",
      "go (notice), a, wait",
    ]);
  });

  it("let the work of a paused run beat an answer", async () => {
    const race = async (_state, ctx) => ({
      note: await Promise.race([ctx.interrupt("?"), sleep(50).then(() => "work")]),
    });
    const options = { faults: ["order"], onInterrupt: () => "answer" };
    const notes = await seen(graphOf({ race }), options, ({ state }) => state.note);
    expect([...new Set(notes)]).toEqual(["answer", "work"]);
  });

  it("keep a stream's deltas in theirs", async () => {
    const stream = [() => of({ note: "1" }, { note: "2" }), { each: true }];
    const graph = graphOf({ stream, say: ({ note }, { context }) => void context.push(note) });
    const said = await seen(graph, { faults: ["order"], context: () => [] }, (run) =>
      run.context.join(),
    );
    expect(said.length).toBeGreaterThan(1);
    expect([...new Set(said)]).toEqual(["1,2"]);
  });

  it("cover the items of a fan-out, and a subgraph's steps", async () => {
    const graph = new GraphBuilder(State)
      .addNode("item", graphOf({ inner: logs }))
      .addConditionEdge(START, () => ["x", "y", "z"].map((note) => send("item", { note })), {
        possibleTargets: ["item"],
      })
      .build();
    expect(await orders(graph)).toHaveLength(6);
  });
});

describe("bad input", () => {
  const refused = (result, code, message) =>
    expect(result).rejects.toMatchObject({ code, message: expect.stringMatching(message) });

  it("refuses a node that does real I/O", () => {
    const graph = graphOf({ a: logs, read: () => readFile("package.json").then(() => {}) });
    return refused(explore(graph, {}), "INVALID_GRAPH", /"read" waits for real I\/O \(reading or/);
  });

  it("refuses real I/O that only a crash leads to", () => {
    const read = (_state, { context }) => (context.calls++ > 0 ? readFile("package.json") : {});
    const result = explore(graphOf({ read }), {}, { context: () => ({ calls: 0 }) });
    return refused(result, "INVALID_GRAPH", /"read" waits for real I\/O/);
  });

  it("says which step of a graph is not deterministic", async () => {
    const dice = graphOf({ a: logs, dice: () => ({ total: Math.random() }), b: logs });
    await refused(
      explore(dice, {}),
      "INVALID_GRAPH",
      /not deterministic.*`dice` wrote something else/,
    );

    let calls = 0;
    const drifting = new GraphBuilder(State)
      .addNode("early", logs)
      .addNode("late", logs)
      .addConditionEdge(START, () => (++calls < 5 ? "early" : "late"), {
        possibleTargets: ["early", "late"],
      })
      .build();
    await refused(explore(drifting, {}), "INVALID_GRAPH", /not deterministic.*`early`.*`late`/);
  });

  it("refuses an only from another graph or input", async () => {
    const [{ only }] = (await explore(careless, {}, paidOnce)).failures;
    await refused(explore(line, {}, { only }), "INVALID_OPTION", /only is from another graph/);
    const failing = careless.withNodes({ reserve: () => Promise.reject(new Error("Sold out")) });
    await refused(explore(failing, {}, { ...paidOnce, only }), "INVALID_OPTION", /do not lead to/);
    await refused(explore(line, {}, { only: "all" }), "INVALID_OPTION", /only of a failure/);
  });

  it("refuses a wait that nothing ends, and an endless run", async () => {
    const asks = graphOf({ ask: (_state, ctx) => ctx.interrupt("?", { schema: z.object({}) }) });
    const waits = graphOf({ wait: (_state, ctx) => ctx.waitFor("paid") });
    await refused(explore(asks, {}), "UNANSWERED_INTERRUPT", /"ask" waits for an answer/);
    await refused(explore(asks, {}, { onInterrupt: () => NEVER }), "UNANSWERED_INTERRUPT", /"ask"/);
    await refused(explore(asks, {}, { onInterrupt: () => 1 }), "INVALID_ANSWER", /"ask"/);
    await refused(explore(waits, {}), "UNANSWERED_INTERRUPT", /the notice "paid"/);
    const loop = graphOf({ a: logs }, ["a a"]);
    await refused(explore(loop, {}, { maxEvents: 50 }), "LIMIT_EXCEEDED", /raise maxEvents/);
  });

  it.each([
    [{ context: {} }, /context must be a function/],
    [{ faults: ["fire"] }, /faults must be a list of "order"/],
    [{ depth: -1 }, /depth/],
    [{ maxRuns: 0 }, /maxRuns/],
    [{ steers: NEVER, from: {} }, /leave from out/],
  ])("refuses the options %j", (options, message) =>
    refused(explore(line, {}, options), "INVALID_OPTION", message),
  );

  it("rejects for an input that the graph refuses, and for what context throws", async () => {
    await refused(explore(line, { total: "many" }), "INVALID_UPDATE", /total/);
    const context = () => assert.fail("No bank");
    await expect(explore(line, {}, { context })).rejects.toThrow("No bank");
    expect(Date).not.toHaveProperty("isFake");
  });
});
