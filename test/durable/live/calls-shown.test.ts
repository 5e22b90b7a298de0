import { Subject, filter, firstValueFrom, map } from "rxjs";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import {
  GraphBuilder,
  append,
  appendMessages,
  defineState,
  extendMessage,
  local,
  reducer,
} from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { answering, asks, collect, failing, graphOf, held, setUp, sizeOf, sketch } from "../kit.js";

const Inner = defineState({
  log: append(z.string()),
  messages: appendMessages(),
  topic: z.string().default("none"),
  item: local(z.string()),
  best: reducer(z.number(), (best, score) => Math.max(best, score)),
});
const calling =
  (graph, input = {}, key = "sub") =>
  async (_, ctx) =>
    void (await ctx.call(key, graph, input));

function watch(progress$) {
  const seen = [];
  const subscription = progress$.subscribe((progress) => seen.push(progress));
  onTestFinished(() => subscription.unsubscribe());
  const shows = (calls) => vi.waitFor(() => expect(seen.at(-1)?.calls).toMatchObject(calls));
  return { seen, shows };
}

const WAYS = {
  plain: async (graph) => () => graph.progress$({}),
  async durable(graph) {
    const runs = durable(graph, { store: memoryStore() });
    const runId = await runs.submit({});
    return () => runs.progress$(runId);
  },
};

describe.each(Object.entries(WAYS))("calls in the progress of a %s run", (_name, begin) => {
  it("shows each call with its nodes and tokens, until it ends", async () => {
    const tokens = { x: new Subject(), y: new Subject() };
    const write = ({ topic }) =>
      tokens[topic].pipe(map((text) => ({ messages: extendMessage("reply", text) })));
    const inner = graphOf("score>write", { score: () => ({ best: 7 }), write }, { state: Inner });
    const both = async (_, ctx) =>
      void (await Promise.all(["x", "y"].map((topic) => ctx.call(topic, inner, { topic }))));
    const { seen, shows } = watch((await begin(graphOf("both", { both })))());
    const at = (topic) => ({
      node: "both",
      running: ["write"],
      state: { topic, best: 7, log: [] },
    });
    await shows([at("x"), at("y")]);

    const [, before] = seen.at(-1).calls;
    tokens.x.next("one");
    tokens.x.next(" two");
    await shows([{ state: { messages: [{ content: "one two" }] } }, at("y")]);
    expect(seen.at(-1).calls[1]).toBe(before);
    expect(seen.at(-1).state).toEqual({ log: [] });
    tokens.x.complete();
    await shows([at("y")]);
    expect(seen.at(-1).calls[0]).toBe(before);
    tokens.y.complete();
    await vi.waitFor(() => expect(seen.at(-1)).toMatchObject({ status: "done", calls: [] }));
  });

  it("shows calls within calls and subgraphs, and nothing of a failed attempt", async () => {
    const gate = held();
    const deepest = graphOf("deep>wait", { wait: gate.node });
    const part = graphOf("p>q>r", { q: failing(1), r: calling(deepest) });
    const inner = graphOf("i>part", { part: [part, { retry: { count: 1 } }] });
    const lost = graphOf("l>fail", { fail: failing(1) });
    const a = async (state, ctx) =>
      calling(ctx.attempt === 1 ? lost : inner, {}, `${ctx.attempt}`)(state, ctx);
    const { shows } = watch((await begin(graphOf("a", { a: [a, { retry: { count: 1 } }] })))());
    await shows([
      { node: "a", running: ["part"], state: { log: ["i", "p", "q"] } },
      { node: "r", running: ["wait"], state: { log: ["deep"] } },
    ]);
    gate.release();
    await shows([]);
  });
});

describe("calls in a stored run", () => {
  it("are shown by a process that has never run the graph, as the called graph has them", async () => {
    const inner = sketch(
      "s>x>ask s>y>ask",
      {
        x: () => ({ best: 9, log: ["x"] }),
        y: () => ({ best: 3, log: ["y"] }),
        ask: asks,
      },
      { state: Inner },
    ).build();
    const { runs, store } = setUp("a", { a: calling(inner, { topic: "t" }) });
    const paused = await runs.start({});
    const stranger = durable(graphOf("a"), { store: { ...store } });
    const { calls } = await firstValueFrom(stranger.progress$(paused.runId));
    const state = { log: ["s", "x", "y"], messages: [], topic: "t", item: "", best: 9 };
    expect(calls).toEqual([{ id: expect.any(String), node: "a", running: [], state }]);

    await runs.cancel(paused.runId);
    expect((await firstValueFrom(runs.progress$(paused.runId))).calls).toEqual([]);
  });

  it("go on after a restart, and a late watcher gets the text in flight", async () => {
    const tokens$ = new Subject();
    const write = () => tokens$.pipe(map((text) => ({ messages: extendMessage("reply", text) })));
    const nodes = { score: () => ({ best: 1 }), ask: asks, more: () => ({ best: 2 }), write };
    const inner = graphOf("score>ask>more>write", nodes, { state: Inner });
    const { runs, elsewhere } = setUp("a", { a: calling(inner) });
    const paused = await runs.start({});
    const done = elsewhere().resume(paused.runId, answering(paused));
    await vi.waitFor(() => expect(tokens$.observed).toBe(true));
    tokens$.next("so far");
    const state = { best: 2, log: ["ask:yes"], messages: [{ content: "so far" }] };
    await watch(runs.progress$(paused.runId)).shows([{ running: ["write"], state }]);
    tokens$.complete();
    await done;
  });

  it("give each event within them their id and their own state, live or stored", async () => {
    const gate = held();
    const inner = graphOf(
      "x>y",
      { x: () => ({ best: 4, log: ["x"] }), y: gate.node },
      { state: Inner },
    );
    const { runs } = setUp("a>b", { b: calling(inner, { topic: "t" }) });
    const own = [];
    const done = runs.start({}, { runId: "r", onEvent: (event) => own.push(event) });
    await gate.reached;
    const watched = collect(runs.watch$("r"));
    const { calls } = await firstValueFrom(
      runs.progress$("r").pipe(filter(({ calls }) => calls.length > 0)),
    );
    gate.release();
    await done;

    const within = (events) =>
      events
        .filter(({ call }) => call)
        .map(({ type, node, callId, state }) => ({ type, node, callId, state }));
    expect(within(own)).toHaveLength(6);
    expect(new Set(within(own).map(({ callId }) => callId))).toEqual(new Set([calls[0].id]));
    expect(within(await watched)).toEqual(within(own));
    expect(within(await collect(runs.events$("r")))).toEqual(within(own));
  });

  it("store no write a second time", async () => {
    const text = "x".repeat(10_000);
    const inner = new GraphBuilder(Inner)
      .addNode("talk", ({ log }) => ({
        log: [text],
        messages: extendMessage(`${log.length}`, text),
        best: log.length,
      }))
      .setEntryPoint("talk")
      .addConditionEdge("talk", ({ log }) => (log.length < 20 ? "talk" : "ask"), {
        possibleTargets: ["talk", "ask"],
      })
      .addNode("ask", asks)
      .build();
    const { runs, store } = setUp("a", { a: calling(inner) });
    const { runId } = await runs.start({});
    expect(await sizeOf(store, runId)).toBeLessThan(1.05 * 40 * text.length);
  });
});
