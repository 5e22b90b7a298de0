import { randomUUID } from "node:crypto";
import { readdirSync } from "node:fs";
import { GraphBuilder, START, defineState, extendMessage } from "rxfabric";
import { findRaces, sequentialIds } from "rxfabric/testing";
import { NEVER, of } from "rxjs";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { State, chain, fanOut, logs, logsAfter, parallel, throws } from "../engine/kit.js";

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** `b` arrives twice and `c` once, so the `latest` join fires once or twice. */
const latest = (b, c = b, router = () => "d") =>
  new GraphBuilder(State)
    .addNode("b", b)
    .addNode("again", b)
    .addNode("c", c)
    .addNode("d", () => ({ total: 1 }), { actionMode: "latest" })
    .addEdge(START, "b")
    .addEdge(START, "again")
    .addEdge(START, "c")
    .addEdge("again", "b")
    .addEdge("b", "d")
    .addConditionEdge("c", router, { possibleTargets: ["d"] })
    .build();

const totals = (outcomes) => [...new Set(outcomes.map(({ state }) => state.total))].sort();

/** Whichever of `b` and `c` ends first claims the field, through a variable that they share. */
function claims(b, c) {
  let isClaimed;
  const claim = (make) => () => (isClaimed ? {} : ((isClaimed = true), { value: make() }));
  return parallel(
    {
      reset: () => void (isClaimed = false),
      b: chain({ wait: () => {}, claim: claim(b) }, {}, Value),
      c: chain({ wait: () => {}, claim: claim(c) }, {}, Value),
    },
    {},
    Value,
  );
}
const Value = defineState({ value: z.unknown() });

describe("findRaces", () => {
  const references = readdirSync(new URL("../../examples/reference", import.meta.url));

  it("finds none in the eight reference workflows", async () => {
    expect(references).toHaveLength(8);
    for (const file of references) {
      const { graph, input } = await import(`../../examples/reference/${file.slice(0, -3)}.ts`);
      expect(await findRaces(graph, input), file).toEqual([]);
    }
  });

  it.each([
    ["synchronous nodes", latest(logs)],
    ["promises", latest(async () => {})],
    ["streams", latest(() => of({}, {}))],
    ["async generators", latest(async function* () {})],
    ["a source that is always the slowest", latest(logs, logsAfter(10))],
    ["a slow router", latest(logs, logs, () => sleep(5).then(() => "d"))],
    ["subgraphs as sources", latest(chain({ x: logs }))],
    ["a subgraph", chain({ child: latest(logs) })],
  ])("finds the race at a latest join with %s", async (_, graph) => {
    expect(totals(await findRaces(graph, {}))).toEqual([1, 2]);
  });

  it("gives for each outcome the order that led to it", async () => {
    const outcomes = await findRaces(chain({ child: latest(() => {}) }), {});
    expect(outcomes).toHaveLength(2);
    for (const { order, state, status } of outcomes) {
      const cIsLast = order.indexOf("child/c") > order.lastIndexOf("child/b");
      expect([status, state.total]).toEqual(["done", cIsLast ? 1 : 2]);
    }
  });

  it("gives the same for the same seed, however long the nodes take", async () => {
    const jittery = latest((state, ctx) => sleep(Math.random() * 3).then(() => logs(state, ctx)));
    const orders = async (graph, seed) =>
      (await findRaces(graph, {}, { seed, tries: 12, patience: 30_000 })).map(({ order }) => order);
    expect(await orders(jittery, 7)).toEqual(await orders(latest(logs), 7));
    expect(await orders(latest(logs), 8)).not.toEqual(await orders(latest(logs), 7));
  });

  it("lets a long branch overtake a short one", async () => {
    const long = chain(
      Object.fromEntries(Array.from({ length: 25 }, (_, n) => [`n${n}`, () => {}])),
    );
    expect(
      totals(
        await findRaces(
          latest(long, () => {}),
          {},
        ),
      ),
    ).toEqual([1, 2]);
  });

  it("tries only the orders that a cap allows", async () => {
    expect(await findRaces(latest(logs), {}, { concurrency: 1 })).toEqual([]);
    expect(totals(await findRaces(latest(logs), {}, { concurrency: 2 }))).toEqual([1, 2]);
  });

  it.each([false, true])(
    "lets steps overtake an async router (virtual time: %s)",
    async (virtualTime) => {
      const options = { concurrency: 1, virtualTime };
      expect(await findRaces(latest(logs), {}, options)).toEqual([]);
      const outcomes = await findRaces(
        latest(logs, logs, async () => "d"),
        {},
        options,
      );
      expect(totals(outcomes)).toEqual([1, 2]);
      expect(outcomes[0].order).toContain("c (router)");
    },
  );

  it("takes nodes and routers that need days, in virtual time", async () => {
    const days = (count) => sleep(count * 86_400_000);
    const slow = latest(
      async (_, ctx) => ctx.sleep(1e9),
      () => days(3),
      () => days(1).then(() => "d"),
    );
    expect(totals(await findRaces(slow, {}, { virtualTime: true }))).toEqual([1, 2]);
    const sound = fanOut(3, [() => days(1), { timeout: 1e8 }], { timeout: 2e8 });
    expect(await findRaces(sound, {}, { virtualTime: true })).toEqual([]);
    await expect(findRaces(chain({ a: () => NEVER }), {}, { virtualTime: true })).rejects.toThrow(
      'findRaces(): node "a" still waits',
    );
  });

  it("finds none in capped fan-outs with retries and interrupts", async () => {
    const w = async ({ item }, { attempt, interrupt }) =>
      attempt === 1 ? Promise.reject(new Error("busy")) : { log: [await interrupt(item)] };
    const graph = fanOut(2, fanOut(3, [w, { retry: { count: 1 } }]), { concurrency: 2 });
    const options = { tries: 10, patience: 60_000, onInterrupt: async ({ value }) => `${value}` };
    expect(await findRaces(graph, {}, options)).toEqual([]);
  });

  it("times nothing out by holding it back", async () => {
    const quick = [chain({ x: [logs, { timeout: 300 }] }), { timeout: 300 }];
    expect(await findRaces(parallel({ quick, slow: logsAfter(400) }), {}, { tries: 4 })).toEqual(
      [],
    );
  });

  it("does not hang on a step that waits for another branch", async () => {
    let open, opened;
    const reset = () => void (opened = new Promise((resolve) => (open = resolve)));
    const both = parallel({
      waits: () => opened,
      other: chain({ first: logs, opens: () => open() }),
    });
    expect(await findRaces(chain({ reset, both }), {}, { tries: 8, patience: 10 })).toEqual([]);
  });

  it("ignores generated ids, wherever they are copied to", async () => {
    const says = (_, { runId }) => ({
      messages: [
        { role: "assistant", content: runId },
        extendMessage(`m${Math.random()}`, randomUUID()),
      ],
    });
    const quotes = ({ messages }) => ({ title: messages.map(({ msg_id }) => msg_id)[0] });
    const graph = chain({ both: parallel({ b: says, c: says }), quotes });
    expect(await findRaces(graph, {})).toEqual([]);
    expect(await findRaces(graph, {}, { newId: sequentialIds() })).toEqual([]);
  });

  class Loop {
    self = this;
    constructor(readonly name) {}
  }

  it.each([
    ["UUIDs that are data", randomUUID(), randomUUID()],
    ["Maps", new Map([[1, "b"]]), new Map([[1, "c"]])],
    ["Sets", new Set([1]), new Set([2])],
    ["Dates", new Date(1), new Date(2)],
    ["a BigInt and a number", 1n, 1],
    ["NaN and null", NaN, null],
    ["instances that hold themselves", new Loop("b"), new Loop("c")],
  ])("tells apart %s", async (_, b, c) => {
    expect(
      await findRaces(
        claims(
          () => b,
          () => c,
        ),
        {},
      ),
    ).toHaveLength(2);
    expect(
      await findRaces(
        claims(
          () => b,
          () => b,
        ),
        {},
      ),
    ).toEqual([]);
  });

  it("counts a failure as an outcome", async () => {
    const boom = new Error("boom");
    const outcomes = await findRaces(
      claims(() => "fine", throws(boom)),
      {},
    );
    expect(outcomes.toSorted((a, b) => a.status.localeCompare(b.status))).toMatchObject([
      { status: "done", state: { value: "fine" } },
      { status: "failed", error: { cause: boom, node: "claim", path: ["c"] } },
    ]);
  });

  it("does not pass a graph that always fails", async () => {
    const graph = parallel({ ok: logs, stuck: () => NEVER, bad: throws(new Error("boom")) });
    expect(await findRaces(graph, {}, { tries: 6, patience: 5 })).toMatchObject([
      { status: "failed", error: { node: "bad" } },
    ]);
  });

  it.each([
    ["INVALID_UPDATE", { titel: "" }, {}],
    ["INVALID_OPTION", {}, { tries: 1 }],
    ["INVALID_OPTION", {}, { seed: 0.5 }],
    ["INVALID_OPTION", {}, { trys: 5 }],
  ])("rejects with %s for %j and %j", async (code, input, options) => {
    await expect(findRaces(chain({ a: logs }), input, options)).rejects.toMatchObject({ code });
  });

  it("stops at its signal", async () => {
    const search = findRaces(chain({ a: () => NEVER }), {}, { signal: AbortSignal.timeout(10) });
    await expect(search).rejects.toMatchObject({ code: "ABORTED" });
  });
});
