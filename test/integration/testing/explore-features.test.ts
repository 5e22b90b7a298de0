// rxfabric's own promises, through every fault.
import assert from "node:assert/strict";
import { tool } from "ai";
import { defineMemory, sum } from "rxfabric";
import { agent, graphTool } from "rxfabric/agent";
import { explore, scriptedModel } from "rxfabric/testing";
import { map, of, timer } from "rxjs";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { ALL_FAULTS, faultsOf, graphOf, logs, sleep } from "../../testing/explore/kit.js";

/** A greater depth takes minutes, and then reaches `maxRuns`. */
const DEPTH = Number(process.env.EXPLORE_DEPTH ?? 1);

async function proves(graph, input, options) {
  const result = await explore(graph, input, { faults: ALL_FAULTS, depth: DEPTH, ...options });
  expect(faultsOf(result)).toEqual([]);
  expect(result.complete || DEPTH > 1).toBe(true);
}

describe("agent", () => {
  const ask = { messages: { role: "user", content: "Pay the bill." } };
  const rolesOf = (prompt) => prompt.map(({ role }) => role);
  const payer = (options, payOptions = {}) =>
    agent({
      model: scriptedModel(({ prompt }) =>
        rolesOf(prompt).includes("tool") ? "Done." : { pay: {} },
      ),
      tools: {
        pay: tool({
          inputSchema: z.object({}),
          execute: (_input, { experimental_context, context = experimental_context }) =>
            ++context.paid,
          ...payOptions,
        }),
      },
      ...options,
    });
  const context = () => ({ paid: 0 });

  it("never makes an approved call twice, or one that was declined", async () => {
    const graph = payer({}, { needsApproval: true });
    for (const approved of [true, false]) {
      await proves(graph, ask, {
        context,
        onInterrupt: () => ({ approved }),
        check({ status, state, context }) {
          assert.ok(context.paid <= Number(approved));
          if (status === "done") assert.equal(state.messages.length, 4);
        },
      });
    }
  });

  it("goes on within a sub-agent", () => {
    const delegate = graphTool(payer({}), {
      inputSchema: z.object({}),
      description: "Pays.",
      toInput: () => ask,
    });
    const model = scriptedModel(({ prompt }) =>
      rolesOf(prompt).includes("tool") ? "Done." : { delegate: {} },
    );
    return proves(agent({ model, tools: { delegate } }), ask, {
      context,
      check: ({ context }) => assert.ok(context.paid <= 1),
    });
  });

  it("has each message that steers it once, in order, and answers the last", () =>
    proves(payer({}), ask, {
      context,
      faults: ["order", "crash"],
      steers: of({ messages: { role: "user", content: "By card." } }),
      check({ status, state: { messages }, context }) {
        const said = messages.filter(({ role }) => role === "user").map(({ content }) => content);
        assert.deepEqual([status, said], ["done", ["Pay the bill.", "By card."]]);
        assert.equal(messages.at(-1).content, "Done.");
        assert.ok(context.paid <= 1);
      },
    }));
});

it("steering loses no input, and takes none twice", () => {
  const think = [logs, { steerable: true, retry: { count: DEPTH } }];
  return proves(
    graphOf({ a: think }),
    { log: ["first"] },
    {
      steers: of({ log: ["second"] }, { log: ["third"] }),
      faults: ["order", "crash", "error"],
      check({ state }) {
        assert.deepEqual(
          state.log.filter((line) => line.length > 1),
          ["first", "second", "third"],
        );
      },
    },
  );
});

describe("compensation and children", () => {
  /** Bookings by key. The undoing of one that was never made is dropped, as is a repeat. */
  const context = () => ({ booked: new Set(), history: [] });
  const book = (what) => [
    async (_state, { context, once }) => {
      await once("book", () => void context.booked.add(what));
    },
    {
      retry: { count: DEPTH - 1 },
      compensate(_state, { context }) {
        if (context.booked.delete(what)) context.history.push(what);
      },
    },
  ];
  const allOrNothing =
    (...all) =>
    ({ status, context }) =>
      assert.deepEqual([...context.booked].sort(), status === "done" ? all : []);

  it("undoes later steps before earlier ones, on branches too", () =>
    proves(
      graphOf({ a: book("a"), b: book("b"), c: book("c") }, ["a b", "c"]),
      {},
      {
        context,
        check(run) {
          allOrNothing("a", "b", "c")(run);
          assert.notEqual(run.context.history.filter((what) => what !== "c").join(), "a,b");
        },
      },
    ));

  it("undoes a subgraph, a called graph and a run that waits", () => {
    const inner = graphOf({ a: book("a") });
    const called = graphOf({ b: book("b"), wait: (_state, ctx) => ctx.sleep(1000) });
    const call = async (_state, ctx) => void (await ctx.call("b", called, {}));
    return proves(
      graphOf({ inner, call }),
      {},
      {
        context,
        // A call that has returned is its caller's to undo.
        check: ({ status, context }) => assert.equal(context.booked.has("a"), status === "done"),
      },
    );
  });

  it("goes on undoing a failed run after any crash", () =>
    proves(
      graphOf({ a: book("a"), b: book("b"), fail: () => Promise.reject(new Error("Full")) }),
      {},
      {
        context,
        faults: ["crash", "cancel"],
        check: allOrNothing("never"),
      },
    ));

  it("spawns each child once, and leaves none running", () => {
    const work = async (_state, ctx) => (await sleep(10), { total: 1, log: [ctx.id.slice(0, 4)] });
    const child = graphOf({ work }, undefined, { name: "child" });
    const spawn = async (_state, ctx) => {
      const options = { queue: "elsewhere", lock: { key: "shared", count: 2 } };
      const ends = await Promise.all(["x", "y"].map((key) => ctx.spawn(key, child, {}, options)));
      return { total: ends[0].total + ends[1].total };
    };
    return proves(
      graphOf({ spawn }),
      {},
      {
        async check({ status, state, runs }) {
          const children = await runs.list({ graph: "child" });
          assert.ok(children.length <= 2);
          if (status === "done") assert.equal(state.total, 2);
        },
      },
    );
  });

  it("gives a child its answer and its notice, and undoes it with its parent", () => {
    const confirm = async (_state, ctx) => void (await ctx.interrupt(await ctx.waitFor("quote")));
    const child = graphOf({ a: book("a"), confirm }, undefined, { name: "trip" });
    const spawn = async (_state, ctx) => void (await ctx.spawn("trip", child, {}));
    return proves(
      graphOf({ spawn }),
      {},
      {
        context,
        onInterrupt: () => true,
        notices: timer(1000).pipe(map(() => ({ name: "quote" }))),
        async check({ context, runs }) {
          const [trip] = await runs.list({ graph: "trip" });
          assert.equal(context.booked.has("a"), trip?.status === "done");
        },
      },
    );
  });
});

it("what a step remembers counts once", () => {
  const spent = defineMemory("spent", { total: sum() });
  const spend = [
    async (_state, ctx) => {
      ctx.remember(spent, "team", { total: 1 });
      await ctx.sleep(10);
      return { total: 1 };
    },
    { retry: { count: 1 } },
  ];
  return proves(
    graphOf({ a: spend, b: spend }),
    {},
    {
      check: async ({ state, runs }) =>
        assert.equal((await runs.memory(spent, "team").state()).total, state.total),
    },
  );
});
