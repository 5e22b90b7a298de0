import { GraphBuilder, END } from "rxfabric";
import { NEVER, defer, map, of, timer } from "rxjs";
import { beforeEach, describe, expect, it, vi } from "vitest";
import {
  State,
  chain,
  fakeClock,
  logs,
  recovers,
  logsAfter,
  parallel,
  timed,
  wait,
} from "../kit.js";

beforeEach(fakeClock);

/** Time passes, and no timer fires. */
const compute = (ms) => vi.setSystemTime(Date.now() + ms);

const blocks = () => (compute(150), { log: ["late"] });

const BLOCKERS = [
  ["and returns", blocks],
  ["and returns nothing", () => void blocks()],
  ["and throws", () => (blocks(), JSON.parse("{"))],
  ["in an async function", async () => blocks()],
  ["after an await", async () => (await wait(5), blocks())],
  ["in an Observable", () => defer(() => of(blocks()))],
  ["in an Observable, after a timer", () => timer(5).pipe(map(blocks))],
  [
    "after its generator's last delta",
    async function* () {
      yield { log: ["early"] };
      blocks();
    },
  ],
];

describe.each(BLOCKERS)("a node that computes past a timeout %s", (_, node) => {
  it.each([
    ["its own", () => chain({ a: [node, { timeout: 50 }] }), "a"],
    ["its own, in middleware", () => chain({ a: [node, { timeout: 50 }] }, PASS), "a"],
    ["the run's", () => chain({ a: node }, { timeout: 50 }), "a"],
    ["its graph's", () => chain({ sub: chain({ a: node }, { timeout: 50 }) }), "a"],
    ["its subgraph node's", () => chain({ sub: [chain({ a: node }), { timeout: 50 }] }), "sub"],
  ])("fails at %s", async (_, make, name) => {
    expect((await timed(make().run({}))).error).toMatchObject({ code: "TIMEOUT", node: name });
  });

  it("fails though a sibling has had the thread before", async () => {
    const graph = parallel({ a: [node, { timeout: 50 }], b: logsAfter(1) });
    expect((await timed(graph.run({}))).error).toMatchObject({ code: "TIMEOUT", node: "a" });
  });

  it.each([
    ["a promise", async () => (await wait(10), { log: ["quick"] })],
    ["an Observable", () => timer(10).pipe(map(() => ({ log: ["quick"] })))],
    [
      "a generator",
      async function* () {
        await wait(10);
        yield { title: "first" };
        yield { log: ["quick"] };
      },
    ],
  ])("does not fail a sibling whose result, from %s, only had to wait", async (_, quick) => {
    const graph = parallel({ quick: [quick, { timeout: 50 }], a: [node, { onError: () => {} }] });
    expect((await timed(graph.run({}))).value?.log).toContain("quick");
  });
});

const PASS = { use: [(_, next) => next()] };

it("writes nothing of a result that came too late", async () => {
  const graph = chain({ a: [blocks, { timeout: 50, onError: recovers }] });
  expect((await timed(graph.run({}))).value.log).toEqual(["a"]);
});

describe("the reason of ctx.signal", () => {
  let signals;
  beforeEach(() => void (signals = []));
  const hangs = (_, { signal }) => (signals.push(signal), NEVER);
  const reasons = () =>
    signals.map(({ reason }) => (reason.code === "TIMEOUT" ? "TIMEOUT" : reason.name));

  const routes = new GraphBuilder(State)
    .addNode("a", logs)
    .addConditionEdge("a", hangs, { possibleTargets: [END] })
    .setEntryPoint("a");

  it.each([
    ["the node's timeout", chain({ a: [hangs, { timeout: 5 }] })],
    ["the run's", chain({ sub: chain({ a: hangs }) }, { timeout: 5 })],
    ["its graph's", chain({ sub: chain({ a: hangs }, { timeout: 5 }) })],
    ["a subgraph node's", chain({ sub: [chain({ in: chain({ a: hangs }) }), { timeout: 5 }] })],
    ["the run's, in a router", routes.build({ timeout: 5 })],
    [
      "the run's, in onError",
      chain(
        { a: [() => JSON.parse("{"), { onError: (_, state, ctx) => hangs(state, ctx) }] },
        { timeout: 5 },
      ),
    ],
  ])("is the TIMEOUT after %s", async (_, graph) => {
    const { error } = await timed(graph.run({}));
    expect(reasons()).toEqual(["TIMEOUT"]);
    expect(signals[0].reason).toBe(error);
  });

  it("is the same for a middleware", async () => {
    const use = [({ signal }, next) => (signals.push(signal), next())];
    await timed(chain({ a: [hangs, { timeout: 5, use }] }).run({}));
    await timed(chain({ a: [hangs, { use }] }).run({}, { timeout: 5 }));
    expect(reasons()).toEqual(["TIMEOUT", "TIMEOUT", "TIMEOUT", "TIMEOUT"]);
  });

  it("is there for a node that reads its signal only afterwards", async () => {
    const late = async (_, ctx) => void (await wait(10), signals.push(ctx.signal));
    await timed(chain({ a: [late, { timeout: 5 }] }).run({}));
    expect(reasons()).toEqual(["TIMEOUT"]);
  });

  it("is an AbortError after a cancel, and after a sibling's timeout", async () => {
    const graph = chain({ a: [hangs, { timeout: 5 }] });
    graph.run$({}).subscribe().unsubscribe();
    const controller = new AbortController();
    const aborted = graph.run({}, { signal: controller.signal });
    controller.abort();
    await timed(aborted);
    await timed(parallel({ a: hangs, b: [() => NEVER, { timeout: 5 }] }).run({}));
    expect(reasons()).toEqual(["AbortError", "AbortError", "AbortError"]);
  });
});
