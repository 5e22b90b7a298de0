import assert from "node:assert/strict";
import { GraphBuilder, START, defineMemory, sum } from "rxfabric";
import { decodeRecording, encodeRecording, explore } from "rxfabric/testing";
import { of } from "rxjs";
import { describe, expect, it } from "vitest";
import { DAY, State, fakeBank, faultsOf, graphOf, logs, sleep } from "../../testing/explore/kit.js";

const paidOnce = {
  context: fakeBank,
  check: ({ status, context }) => assert.equal(context.balance, status === "done" ? 20 : 100),
};
const charge = (_state, { context, id }) => context.charge(id);
const refund = (_state, { context, id }) => context.refund(id);
const budget = defineMemory("budget", { spent: sum() });

/** `graph` is given whether it is mended. */
const BUGS = {
  "an effect with no key": {
    graph: (isMended) =>
      graphOf({
        reserve: logs,
        charge: (_state, { context, id }) => context.charge(isMended ? id : undefined),
        ship: logs,
      }),
    options: paidOnce,
    faults: ["crash"],
    story: "the process dies after `charge` has run, before its commit",
  },
  "an effect in once, with no key": {
    graph: (isMended) =>
      graphOf({
        pay: (_state, { context, id, once }) =>
          once("card", () => context.charge(isMended ? id : undefined)),
      }),
    options: paidOnce,
    faults: ["crash"],
    story: 'the process dies after the effect "card" of `pay` has run, before its commit',
  },
  "an effect before a question": {
    graph: (isMended) =>
      graphOf({
        async confirm(_state, { context, id, interrupt }) {
          context.charge(isMended ? id : undefined);
          await interrupt("Gift wrap?");
        },
      }),
    options: { ...paidOnce, onInterrupt: () => true },
    faults: [],
    story: "nothing goes wrong",
  },
  "a lost compensation": {
    graph: (isMended) =>
      graphOf({ charge: [charge, isMended ? { compensate: refund } : {}], ship: logs }),
    options: { ...paidOnce, faults: ["crash", "cancel"] },
    faults: ["cancel"],
    story: "the run is cancelled just after the start of the run is stored",
  },
  "a compensation with no key": {
    graph: (isMended) =>
      graphOf({
        charge: [charge, { compensate: isMended ? refund : (_state, ctx) => ctx.context.refund() }],
        ship: logs,
      }),
    options: { ...paidOnce, faults: ["error", "crash"], depth: 2, check: refundedAtMostOnce },
    faults: ["error", "crash"],
    story:
      "`ship` fails before its code runs, then the process dies after the compensation of `charge` has run, before its commit",
  },
  "a latest join": {
    graph: (isMended) =>
      new GraphBuilder(State)
        .addNode("discount", logs)
        .addNode("price", logs)
        .addNode("rate", logs)
        .addNode("quote", () => ({ total: 1 }), { actionMode: isMended ? "settled" : "latest" })
        .addEdge(START, "price")
        .addEdge(START, "discount")
        .addEdge(START, "rate")
        .addEdge("discount", "price")
        .addEdge("price", "quote")
        .addEdge("rate", "quote")
        .build(),
    options: { faults: ["order"] },
    faults: [],
    story: "`price` finishes before `rate` finishes",
  },
  "a shared variable": {
    graph: (isMended) =>
      graphOf(
        {
          a: logs,
          b: logs,
          write: (_state, { context }) => void (context.shared = "written"),
          read: (_state, { context }) => ({ note: context.shared }),
        },
        isMended ? ["a write read", "b"] : ["a write", "b read"],
      ),
    options: { context: () => ({ shared: "unset" }) },
    faults: [],
    story: "`b` finishes before `a` finishes",
  },
  "an answer that races its deadline": {
    graph: (isMended) =>
      graphOf({
        async approve(_state, { interrupt }) {
          const answer = interrupt("Pay?", { timeout: DAY });
          return { note: await (isMended ? answer.catch(() => "no") : answer) };
        },
      }),
    options: { onInterrupt: () => "yes", check: ({ status }) => status === "done" },
    faults: [],
    story: "the time of `approve` runs out before the answer to `approve` comes",
  },
  "a reminder that a late notice repeats": {
    graph: (isMended) =>
      graphOf({
        async collect(_state, { context, id, sleep, waitFor }) {
          const paid = waitFor("paid");
          const isLate = await Promise.race([paid.then(() => false), sleep(DAY).then(() => true)]);
          if (isLate) context.charge(isMended ? id : undefined);
          await paid;
        },
      }),
    options: {
      context: fakeBank,
      notices: of({ name: "paid" }),
      check: ({ context }) => context.balance >= 20,
    },
    faults: [],
    story: 'the time of `collect` runs out before the notice "paid" comes',
  },
  "a retry with a key for each attempt": {
    graph: (isMended) =>
      graphOf({
        charge: [
          (_state, { context, id, attempt }) => context.charge(isMended ? id : `${id} ${attempt}`),
          { retry: { count: 1, delay: 1000 } },
        ],
      }),
    options: { ...paidOnce, faults: ["crash", "error"] },
    faults: ["error"],
    story: "`charge` fails after its code has run",
  },
  "a lock that only a finally frees": {
    graph: (isMended) =>
      graphOf({
        async edit(_state, { context, id, once }) {
          if (context.holder && !(isMended && context.holder === id)) throw new Error("Locked");
          context.holder = id;
          try {
            await once("save", () => sleep(20));
          } finally {
            context.holder = undefined;
          }
        },
      }),
    options: { context: () => ({}) },
    faults: ["crash"],
    story: 'the process dies after the effect "save" of `edit` has run, before its commit',
  },
  "a child with no key": {
    graph(isMended) {
      const pay = (_state, { context, id }) => context.charge(isMended ? id : undefined);
      const child = graphOf({ pay }, undefined, { name: "payment" });
      return graphOf({ order: async (_state, ctx) => void (await ctx.spawn("card", child, {})) });
    },
    options: paidOnce,
    faults: ["crash"],
    story: "the process dies after `card/pay` has run, before its commit",
  },
  "a budget that two branches read": {
    graph(isMended) {
      const spend = async (_state, { recall, remember }) => {
        if ((await recall(budget, "team")).spent < 80) remember(budget, "team", { spent: 80 });
      };
      const paths = isMended ? ["wait first second"] : ["first", "wait second"];
      return graphOf({ first: spend, wait: () => sleep(10), second: spend }, paths);
    },
    options: {
      check: async ({ runs }) =>
        assert.equal((await runs.memory(budget, "team").state()).spent, 80),
    },
    faults: [],
    story: "`wait` finishes before `first` finishes",
  },
};

function refundedAtMostOnce({ context }) {
  assert.ok(context.balance <= 100, "Refunded twice");
}

describe.each(Object.entries(BUGS))("%s", (_name, { graph, options, faults, story }) => {
  it("is found with the fewest faults, and its only reproduces it", async () => {
    const { failures } = await explore(graph(false), {}, options);
    expect(failures[0]).toMatchObject({ faults, story });
    for (const { error, only, recording, ...told } of failures) {
      const again = await explore(graph(false), {}, { ...options, only });
      expect(again).toMatchObject({ runs: 1, complete: false, failures: [{ ...told, only }] });
      expect(again.failures[0].error.message).toBe(error.message);
      expect(decodeRecording(encodeRecording(recording)).steps).toHaveLength(
        recording.steps.length,
      );
    }
  });

  it("is gone from its mended twin", async () => {
    const result = await explore(graph(true), {}, options);
    expect(faultsOf(result)).toEqual([]);
    expect(result.complete).toBe(true);
    expect(result.runs).toBeGreaterThan(1);
  });
});
