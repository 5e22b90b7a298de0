import { randomUUID } from "node:crypto";
import { tool } from "ai";
import { of } from "rxjs";
import {
  END,
  GraphBuilder,
  START,
  append,
  appendMessages,
  defineMemory,
  defineState,
  local,
  reducer,
  removeMessages,
  send,
  sum,
} from "rxfabric";
import { agent } from "rxfabric/agent";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import { record, replay, rerun, scriptedModel } from "rxfabric/testing";
import { describe, expect, it, vi } from "vitest";
import * as z from "zod";
import { sleep } from "./kit.js";

const State = defineState({
  text: z.string(),
  page: local(z.string()),
  log: append(z.string()),
  messages: appendMessages(),
});

/** The nodes one after another. Each is a function, or a function with its options. */
function chain(nodes, state = State) {
  const builder = new GraphBuilder(state);
  let last = START;
  for (const [name, node] of Object.entries(nodes)) {
    builder.addNode(name, ...[node].flat()).addEdge(last, name);
    last = name;
  }
  return builder.build({ name: "chain" });
}

const logs = (word) => () => ({ log: [word] });
const says = (text) => () => ({ text });
const echo = ({ text }) => ({ log: [text] });
const never = () => expect.unreachable();
const fails = () => {
  throw new Error("down");
};

describe("rerun", () => {
  const graph = chain({ a: logs("a"), b: says("old"), c: echo });

  it("reuses all of an unchanged run, and gives a recording", async () => {
    const recording = await record(graph, {});
    const again = await rerun(chain({ a: never, b: never, c: never }), recording);
    expect(again).toMatchObject({ status: "done", ran: [], reused: ["a", "b", "c"] });
    expect(again.state).toEqual(recording.state);
    expect((await rerun(graph, again.recording, { changed: ["c"] })).reused).toEqual(["a", "b"]);
  });

  it("runs what follows a changed node only if that wrote something else", async () => {
    const recording = await record(graph, {});
    expect((await rerun(graph, recording, { changed: ["b"] })).ran).toEqual(["b"]);
    const other = await rerun(graph.withNodes({ b: says("new") }), recording, { changed: ["b"] });
    expect(other).toMatchObject({ ran: ["b", "c"], reused: ["a"], state: { log: ["a", "new"] } });
  });

  it("takes another input and context, and goes by the input option", async () => {
    const greet = ({ text }, { context }) => ({ log: [`${context} ${text}`] });
    const graph = chain({ a: [logs("a"), { input: () => ({}) }], greet });
    const recording = await record(graph, { text: "Ann" }, { context: "Hi" });
    const result = await rerun(graph, recording, { input: { text: "Bo" }, context: "Yo" });
    expect(result).toMatchObject({ ran: ["greet"], state: { log: ["a", "Yo Bo"] } });
  });

  it("leaves the clock real, beside other reruns", async () => {
    const slow = chain({ a: logs("a"), b: async () => (await sleep(20), { text: "b" }) });
    const recording = await record(slow, {});
    const all = await Promise.all([1, 2, 3].map(() => rerun(slow, recording, { changed: ["b"] })));
    expect(all.map(({ state }) => state.text)).toEqual(["b", "b", "b"]);
  });

  it("sees through generated ids, and rewrites those in a reused write", async () => {
    const graph = chain({
      draft: (_, { id }) => ({ text: `ticket ${id}`, messages: { role: "user", content: "x" } }),
      tidy: ({ text, messages }) => ({ log: [text], messages: removeMessages(messages[0].msg_id) }),
    });
    const recording = await record(graph, {});
    const { state, reused } = await rerun(graph, recording, { changed: ["draft"] });
    expect(reused).toEqual(["tidy"]);
    expect(state.text).not.toBe(recording.state.text);
    expect(state).toMatchObject({ log: [state.text], messages: [] });
  });

  it("takes any other UUID for data", async () => {
    const graph = chain({ echo });
    const recording = await record(graph, { text: randomUUID() });
    expect((await rerun(graph, recording, { input: { text: randomUUID() } })).ran).toEqual([
      "echo",
    ]);
  });

  it.each(["msg_id", "tool_call_id", "toolCallId"])(
    "takes a %s outside a message for data",
    async (key) => {
      const Mail = defineState({ mail: z.any(), text: z.string() });
      const graph = chain({ read: ({ mail }) => ({ text: `text of ${mail[key]}` }) }, Mail);
      const recording = await record(graph, { mail: { [key]: "first" } });
      const { state } = await rerun(graph, recording, { input: { mail: { [key]: "second" } } });
      expect(state.text).toBe("text of second");
    },
  );

  it("asks again if a question has another toolCallId of the user's own", async () => {
    const ask = async ({ text }, ctx) => ({ log: [await ctx.interrupt({ toolCallId: text })] });
    const graph = chain({ ask });
    const recording = await record(graph, { text: "first" }, { onInterrupt: () => "yes" });
    const { error } = await rerun(graph, recording, { input: { text: "second" } });
    expect(error?.code).toBe("UNANSWERED_INTERRUPT");
  });

  it.each([
    ["changed", z.string().default("old"), z.string().default("new"), "new"],
    ["removed", z.string().default("old"), z.string(), ""],
    ["added", z.string(), z.string().default("new"), "new"],
  ])("runs the steps that see a default which was %s", async (_, then, now, seen) => {
    const graphWith = (text) =>
      chain(
        { blind: [logs("a"), { input: () => ({}) }], echo, last: says("end") },
        defineState({ text, log: append(z.string()) }),
      );
    const { state, reused } = await rerun(graphWith(now), await record(graphWith(then), {}));
    expect([state.log, reused]).toEqual([["a", seen], ["blind"]]);
  });

  it("keeps the recorded value of a default that differs in every run", async () => {
    const Ticket = defineState({ text: z.string().default(randomUUID), log: append(z.string()) });
    const recording = await record(chain({ echo }, Ticket), {});
    const result = await rerun(chain({ echo }, Ticket), recording);
    expect(result).toMatchObject({ ran: [], state: recording.state });
  });

  it("finds the items of a fan-out in other places, and asks each router once", async () => {
    const router = vi.fn(({ text }) => [...text].map((page) => send("read", { page })));
    const graph = new GraphBuilder(State)
      .addNode("read", ({ page }) => ({ log: [page] }), { input: ({ page }) => ({ page }) })
      .addConditionEdge(START, router, { possibleTargets: ["read"] })
      .build();
    const recording = await record(graph, { text: "abc" });
    const result = await rerun(graph, recording, { input: { text: "xcab" } });
    expect(result).toMatchObject({ ran: ["read"], state: { log: [..."xcab"] } });
    expect(router).toHaveBeenCalledTimes(2);
    await expect(rerun(graph, recording, { input: { text: "x" }, keep: ["read"] })).rejects.toThrow(
      /"read" takes a step that the recording lacks/,
    );
  });

  it("gives the turns of a loop their own steps, though they see the same", async () => {
    const answers = ["wait", "wait", "ready"];
    const graph = new GraphBuilder(State)
      .addNode("poll", () => ({ text: answers.shift(), log: ["poll"] }), { input: () => ({}) })
      .setEntryPoint("poll")
      .addConditionEdge("poll", ({ text }) => (text === "ready" ? END : "poll"), {
        possibleTargets: ["poll", END],
      })
      .build();
    const { reused, state } = await rerun(graph, await record(graph, {}));
    expect([reused.length, state.text]).toEqual([3, "ready"]);
  });

  it("names nodes in subgraphs, and runs a called graph with its caller", async () => {
    const inner = chain({ x: logs("x"), y: logs("y") });
    const caller = async (_, ctx) => ({ log: (await ctx.call("c", inner, {})).log });
    const graph = chain({ sub: inner, caller });
    const recording = await record(graph, {});
    expect(await rerun(graph, recording, { changed: ["sub"], keep: ["sub/x"] })).toMatchObject({
      ran: ["sub/y"],
      reused: ["sub/x", "caller"],
    });
    const { ran, state } = await rerun(graph, recording, { changed: ["caller"] });
    expect([ran, state]).toEqual([["caller", "caller/x", "caller/y"], recording.state]);
  });

  it("runs what follows a subgraph that has lost a node, or a reducer that has changed", async () => {
    const count = ({ log }) => ({ text: `${log.length}` });
    const recording = await record(
      chain({ sub: chain({ x: logs("x"), y: logs("y") }), count }),
      {},
    );
    const { state } = await rerun(chain({ sub: chain({ x: logs("x") }), count }), recording);
    expect(state.text).toBe("1");

    const joinedBy = (sign) =>
      chain(
        { a: says("a"), b: says("b"), echo },
        defineState({ text: reducer(z.string(), (a, b) => a + sign + b), log: append(z.string()) }),
      );
    const plus = await record(joinedBy("+"), {});
    expect((await rerun(joinedBy("-"), plus)).state).toEqual(await joinedBy("-").run({}));
  });

  describe.each([
    ["has failed", { last: fails }, { last: logs("last") }],
    ["has gained a last node", {}, { last: logs("last") }],
    ["has lost its last node", { last: logs("last") }, {}],
  ])("of a run that %s", (_, endThen, endNow) => {
    const joinedBy = (sign, end) =>
      chain(
        { a: says("a"), b: says("b"), echo, ...end },
        defineState({ text: reducer(z.string(), (a, b) => a + sign + b), log: append(z.string()) }),
      );
    const filteredTo = (text, end) => {
      const builder = new GraphBuilder(State)
        .addNode("a", says("a"))
        .addNode("echo", echo)
        .addEdge("a", "echo", { stateFilter: (state) => ({ ...state, text }) })
        .setEntryPoint("a");
      if (end.last) builder.addNode("last", end.last).addEdge("echo", "last");
      return builder.build();
    };

    it.each([
      ["reducer", joinedBy],
      ["filter", filteredTo],
    ])("reuses a step only if the %s before it is the same", async (_, graphWith) => {
      const recording = await record(graphWith("+", endThen), {});
      expect((await rerun(graphWith("+", endNow), recording)).reused).toContain("echo");
      const changed = graphWith("-", endNow);
      expect((await rerun(changed, recording)).state).toEqual(await changed.run({}));
    });
  });

  it("does not rely on a reducer's field that a lost node wrote to", async () => {
    const joinedBy = (sign, end) =>
      chain(
        { a: says("a"), echo, ...end },
        defineState({ text: reducer(z.string(), (a, b) => a + sign + b), log: append(z.string()) }),
      );
    const recording = await record(joinedBy("+", { last: says("z") }), {});
    const result = await rerun(joinedBy("-", {}), recording);
    expect(result).toMatchObject({ reused: ["a"], state: { log: ["-a"] } });
  });

  it("runs a failed step again, unless it is kept", async () => {
    const recording = await record(chain({ a: logs("a"), b: fails }), {});
    const mended = chain({ a: never, b: logs("b") });
    expect(await rerun(mended, recording)).toMatchObject({ status: "done", ran: ["b"] });
    const kept = await rerun(mended, recording, { keep: ["b"] });
    expect(kept).toMatchObject({ status: "failed", ran: [], error: { node: "b" } });
  });

  it("reuses what a retry or onError came to, with no delay", async () => {
    const flaky = (_, { attempt }) => (attempt < 2 ? fails() : { log: ["second"] });
    const graphWith = (delay) =>
      chain({
        flaky: [flaky, { retry: { count: 1, delay } }],
        broken: [fails, { onError: logs("spare") }],
        last: logs("last"),
      });
    const { state, ran } = await rerun(graphWith(1e8), await record(graphWith(1), {}));
    expect([state.log, ran]).toEqual([["second", "spare", "last"], []]);
  });

  it("keeps a node whatever state it gets, and no onError hides a step that is lacking", async () => {
    const recording = await record(chain({ b: says("old"), pay: echo }), {});
    const options = { changed: ["b"], keep: ["pay"] };
    const { state } = await rerun(chain({ b: says("new"), pay: never }), recording, options);
    expect(state).toMatchObject({ text: "new", log: ["old"] });

    const undo = vi.fn();
    const longer = chain({
      b: [says("new"), { compensate: undo }],
      extra: logs("extra"),
      pay: [never, { onError: logs("hidden") }],
    });
    const lacking = { code: "GRAPH_MISMATCH", node: "pay" };
    await expect(rerun(longer, recording, options)).rejects.toMatchObject(lacking);
    expect(undo).toHaveBeenCalledOnce();
  });

  it("undoes only the steps that ran", async () => {
    const undone = [];
    const undoable = (node, name) => [node, { compensate: () => void undone.push(name) }];
    const graph = chain({
      a: undoable(logs("a"), "a"),
      sub: undoable(chain({ x: logs("x") }), "sub"),
      b: undoable(logs("b"), "b"),
      c: logs("c"),
    });
    const recording = await record(graph, {});
    const result = await rerun(graph.withNodes({ c: fails }), recording, { changed: ["b", "c"] });
    expect([result.status, undone]).toEqual(["failed", ["b"]]);
  });

  it("undoes a subgraph in which one step ran and another was reused", async () => {
    const compensate = vi.fn();
    const graph = chain({ sub: [chain({ x: logs("x"), y: logs("y") }), { compensate }], c: echo });
    const recording = await record(graph, {});
    const changed = ["sub/y", "c"];
    const { reused } = await rerun(graph.withNodes({ c: fails }), recording, { changed });
    expect(reused).toEqual(["sub/x"]);
    expect(compensate).toHaveBeenCalledOnce();
  });

  it("lets a reused step remember nothing, spawn nothing and run no middleware", async () => {
    const budget = defineMemory("budget", { spent: sum() });
    const child = vi.fn(logs("child"));
    const use = vi.fn((_attempt, next) => next());
    const spend = async (_, ctx) => {
      ctx.remember(budget, "ann", { spent: 3 });
      await ctx.spawn("child", chain({ child }), {});
    };
    const look = async (_, ctx) => ({ text: `${(await ctx.recall(budget, "ann")).spent}` });
    const graph = chain({ spend: [spend, { use: [use] }], look });
    const { state, recording } = await rerun(graph, await record(graph, {}), { changed: ["look"] });
    expect(state.text).toBe("3");
    expect(recording.steps.flatMap(({ remembered = [] }) => remembered)).toEqual([]);
    expect([child.mock.calls.length, use.mock.calls.length]).toEqual([1, 1]);
  });

  it("gives a node its recorded notices, and an answer only to the same question", async () => {
    const ask = async ({ text }, ctx) => ({
      log: [await ctx.interrupt(`refund ${text}?`), await ctx.waitFor("paid")],
    });
    const graph = chain({ ask });
    const notices = of({ name: "paid", value: "card" });
    const recording = await record(graph, { text: "10" }, { onInterrupt: () => "yes", notices });
    expect((await rerun(graph, recording, { changed: ["ask"] })).state.log).toEqual([
      "yes",
      "card",
    ]);
    const input = { text: "1000" };
    expect((await rerun(graph, recording, { input })).error.code).toBe("UNANSWERED_INTERRUPT");
    const asked = await rerun(graph, recording, { input, onInterrupt: () => "no" });
    expect(asked.state.log).toEqual(["no", "card"]);
  });

  it.each(["paused", "failed", "cancelled"])(
    "reuses the finished steps of a stored run that is %s",
    async (status) => {
      const Joined = defineState({
        text: reducer(z.string(), (a, b) => a + b),
        log: append(z.string()),
      });
      const last = (_, ctx) => (status === "failed" ? fails() : ctx.interrupt("ok?"));
      const sub = chain({ x: says("x"), y: echo, last }, Joined);
      const graph = chain({ a: [logs("a"), { compensate: logs("undone") }], sub }, Joined);
      const store = memoryStore();
      const runs = durable(graph, { store });
      await runs.start({}, { runId: "r" }).catch(() => {});
      if (status === "cancelled") await runs.cancel("r");
      await runs.close();

      const recording = await readRun(store, "r");
      expect(recording.status).toBe(status);
      const { reused } = await rerun(graph.withNodes({ "sub/last": logs("last") }), recording);
      expect(reused).toEqual(["a", "sub/x", "sub/y"]);
    },
  );

  it("writes a stored run's update and steering input again", async () => {
    const store = memoryStore();
    let release;
    const gate = new Promise((resolve) => (release = resolve));
    const first = vi.fn(() => gate);
    const graph = chain({
      first,
      listen: [({ log }) => ({ log: [`heard ${log}`] }), { steerable: true }],
      ask: async ({ text }, ctx) => ({ log: [`${await ctx.interrupt("ok?")} ${text}`] }),
      echo,
    });
    const runs = durable(graph, { store });
    const runId = await runs.thread("t").send({});
    await vi.waitFor(() => expect(first).toHaveBeenCalled());
    await runs.thread("t").send({ log: ["steer"] }, { ifBusy: "steer" });
    release();
    const { interrupts } = await runs.outcome(runId);
    const answers = { [interrupts[0].id]: "yes" };
    const { state } = await runs.resume(runId, { answers, update: { text: "edited" } });
    await runs.close();
    expect(state.log).toEqual(["steer", "heard steer", "yes edited", "edited"]);

    const recording = await readRun(store, runId);
    for (const changed of [[], ["listen", "ask"]])
      expect(await rerun(graph, recording, { changed })).toMatchObject({ state, ran: changed });
  });

  it.each([
    [{ changed: ["bb"] }, /rerun\(\): changed names the unknown node "bb"/],
    [{ keep: ["z/z"] }, /rerun\(\): keep names the unknown node "z\/z"/],
    [{ changed: "b" }, /changed.*a list of the nodes' names/],
    [{ changed: ["b"], keep: ["b"] }, /"b" is in both changed and keep/],
    [{ live: ["b"] }, /live/],
  ])("refuses %j", async (options, message) => {
    const refusal = { code: "INVALID_OPTION", message: expect.stringMatching(message) };
    await expect(rerun(graph, await record(graph, {}), options)).rejects.toMatchObject(refusal);
  });

  it("refuses what is no recording, a bad input, and a recording of another state", async () => {
    const recording = await record(graph, { text: "x" });
    await expect(rerun(graph, {})).rejects.toThrow(/rerun\(\)/);
    await expect(rerun(graph, recording, { input: { text: 1 } })).rejects.toThrow(/text/);
    const other = chain({ a: never }, defineState({ count: sum() }));
    await expect(rerun(other, recording)).rejects.toMatchObject({ code: "GRAPH_MISMATCH" });
  });
});

describe.each([
  ["rerun", (graph, recording) => rerun(graph, recording, { changed: ["model"], keep: ["tool"] })],
  ["replay", (graph, recording) => replay(graph, recording, { live: ["model"] })],
])("an agent's tool steps in %s", (_name, again) => {
  /** A provider gives each call a new id. */
  function withNewIds(model) {
    const rename = (part, stream) =>
      stream.enqueue(part.type === "tool-call" ? { ...part, toolCallId: randomUUID() } : part);
    const doStream = async (request) => ({
      stream: (await model.doStream(request)).stream.pipeThrough(
        new TransformStream({ transform: rename }),
      ),
    });
    return { ...model, doStream };
  }
  const inputSchema = z.object({ city: z.string(), day: z.number().optional() });
  const agentOf = (execute, replies, needsApproval = false) =>
    agent({
      model: withNewIds(scriptedModel(...replies)),
      tools: { weather: tool({ inputSchema, execute, needsApproval }) },
    });
  const forecast = ({ city }) => `Sun in ${city}`;
  const oslo = { weather: { city: "Oslo", day: 1 } };
  const rome = { weather: { city: "Rome" } };
  const input = { messages: { role: "user", content: "Weather?" } };
  const recorded = (replies, needsApproval) =>
    record(agentOf(forecast, replies, needsApproval), input, {
      onInterrupt: ({ value }) => ({ approved: value.input.city === "Oslo" }),
    });

  /** Each call's city with its result. */
  const resultsIn = ({ messages }) =>
    messages
      .flatMap(({ tool_calls }) => tool_calls ?? [])
      .map(({ id, function: call }) => [
        JSON.parse(call.arguments).city,
        messages.find(({ tool_call_id }) => tool_call_id === id)?.content,
      ]);

  it("are found by tool and arguments, in any order and round", async () => {
    const recording = await recorded([[oslo, rome], "Fine."]);
    const reordered = { weather: { day: 1, city: "Oslo" } };
    for (const calls of [[[oslo, rome]], [rome, reordered]]) {
      const { state } = await again(agentOf(never, [...calls, "Good."]), recording);
      expect(state.output).toBe("Good.");
      expect(Object.fromEntries(resultsIn(state))).toEqual({
        Oslo: "Sun in Oslo",
        Rome: "Sun in Rome",
      });
    }
  });

  it("keep their approvals and refusals", async () => {
    const recording = await recorded([[oslo, rome], "Fine."], true);
    const { state } = await again(agentOf(never, [[rome, oslo], "Good."], true), recording);
    expect(resultsIn(state)).toEqual(resultsIn(recording.state).toReversed());
  });

  it("are lacking for other arguments", async () => {
    const recording = await recorded([oslo, "Fine."]);
    await expect(again(agentOf(never, [rome, "Good."]), recording)).rejects.toMatchObject({
      code: "GRAPH_MISMATCH",
      message: expect.stringContaining('weather({"city":"Rome"})'),
    });
  });
});

it("reuses an agent's replies while its changed tool gives the same", async () => {
  const agentOf = (result, ...replies) =>
    agent({
      model: scriptedModel(...replies),
      tools: { look: tool({ inputSchema: z.object({}), execute: () => result }) },
    });
  const input = { messages: { role: "user", content: "Look" } };
  const recording = await record(agentOf("sun", { look: {} }, "Sun."), input);
  const same = await rerun(agentOf("sun"), recording, { changed: ["tool"] });
  expect(same).toMatchObject({ ran: ["tool"], state: recording.state });
  const other = await rerun(agentOf("rain", "Rain."), recording, { changed: ["tool"] });
  expect(other).toMatchObject({ ran: ["tool", "model"], state: { output: "Rain." } });
});
