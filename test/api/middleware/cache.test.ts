import { GraphBuilder, START, cache, extendMessage } from "rxfabric";
import { NEVER, of } from "rxjs";
import { beforeEach, describe, expect, it, vi } from "vitest";
import {
  State,
  chain,
  contents,
  failureOf,
  fakeClock,
  fanOut,
  logs,
  timed,
  wait,
} from "../../engine/kit.js";

beforeEach(fakeClock);

const byTitle = (options = {}) => cache({ key: ({ title }) => title, ...options });

/** A graph of one cached node, and the titles that the node was called with. */
function cached(node, options = {}, nodeOptions = {}) {
  const calls = [];
  const counted = (state, ctx) => (calls.push(state.title), node(state, ctx));
  const graph = chain({ a: [counted, { use: [byTitle(options)], ...nodeOptions }] });
  const run = (title, options = {}) => graph.run({ title }, options);
  return { graph, calls, run };
}

const slowly = (node) => async (state, ctx) => (await wait(10), node(state, ctx));

describe("a hit", () => {
  it("gives every delta of the earlier attempt, without a call", async () => {
    const { run, calls } = cached(({ title }) => of({ log: [title] }, { total: 2 }));
    for (const title of "xyxy") expect(await run(title)).toMatchObject({ log: [title], total: 2 });
    expect(calls).toEqual(["x", "y"]);
  });

  it("counts twice on two branches that later join", async () => {
    const node = vi.fn(() => ({ total: 1, log: ["w"], messages: { role: "user", content: "hi" } }));
    const graph = fanOut(2, [node, { use: [byTitle()] }]);
    for (const state of [await graph.run({}), await graph.run({})]) {
      expect(state).toMatchObject({ total: 2, log: ["a", "w", "w", "j"] });
      expect(contents(state)).toEqual(["hi", "hi"]);
    }
    expect(node).toHaveBeenCalledOnce();
  });

  it("gives messages new ids, and keeps a streamed message in one piece", async () => {
    const { graph } = cached(() =>
      of(
        { messages: { role: "user", content: "given", msg_id: "given" } },
        { messages: extendMessage("streamed", "one ") },
        { messages: extendMessage("streamed", "two") },
      ),
    );
    const state = await graph.run({}, { from: await graph.run({}) });
    expect(contents(state)).toEqual(["given", "one two", "given", "one two"]);
    expect(new Set(state.messages.map(({ msg_id }) => msg_id)).size).toBe(4);
  });

  it("still edits a message that was there before the node", async () => {
    const { graph, calls } = cached(() => ({ messages: extendMessage("old", "!") }));
    const input = { messages: { role: "assistant", content: "Hi", msg_id: "old" } };
    await graph.run(input);
    expect(contents(await graph.run(input))).toEqual(["Hi!"]);
    expect(calls).toHaveLength(1);
  });

  it("is not changed by a node that reuses its delta", async () => {
    const delta = { log: ["first"] };
    const { run } = cached(() => delta);
    await run("x");
    delta.log = ["changed"];
    expect((await run("x")).log).toEqual(["first"]);
  });

  it("writes nothing if the node handed back its state", async () => {
    const { graph } = cached((state) => state);
    await graph.run({ log: ["first run"] });
    expect((await graph.run({ log: ["second run"] })).log).toEqual(["second run"]);
  });

  it("is of the same node only, and a subgraph's step passes", async () => {
    const use = [byTitle()];
    const graph = chain({ sub: chain({ a: logs, b: logs }) }, { use });
    await graph.run({});
    expect((await graph.run({})).log).toEqual(["a", "b"]);
    const namesake = new GraphBuilder(State)
      .addNode("a", () => ({ log: ["other"] }))
      .addEdge(START, "a");
    expect((await namesake.build({ use }).run({})).log).toEqual(["other"]);
  });
});

describe("what is kept", () => {
  it("lasts for ttl from the end of its call, however often it is used", async () => {
    const { run, calls } = cached(slowly(logs), { ttl: 100 });
    await timed(run("x"));
    vi.setSystemTime(109);
    await timed(run("x"));
    expect(calls).toHaveLength(1);
    vi.setSystemTime(110);
    await timed(run("x"));
    expect(calls).toHaveLength(2);
  });

  it("is at most max results, of which the least recently used goes", async () => {
    const { run, calls } = cached(logs, { max: 2 });
    for (const title of "xyxzxy") await run(title);
    expect(calls.join("")).toBe("xyzy");
  });

  it("is nothing for the key undefined, and 1 is not '1'", async () => {
    const keys = [undefined, undefined, 1, "1", 1];
    const { run, calls } = cached(logs, { key: () => keys.shift() });
    for (const title of "abcde") await run(title);
    expect(calls.join("")).toBe("abcd");
  });

  it.each([
    ["fails", () => Promise.reject(new Error("no"))],
    ["gives a bad delta", () => ({ title: 1 })],
    ["gives a bad delta later", async () => of({ log: ["fine"] }, { title: 1 })],
    ["times out", () => NEVER],
  ])("is nothing of an attempt that %s", async (_, bad) => {
    const node = vi.fn(logs).mockImplementationOnce(bad);
    const { run, calls } = cached(node, {}, { retry: { count: 1 }, timeout: 5 });
    expect((await timed(run("x"))).value.log).toEqual(["a"]);
    expect((await run("x")).log).toEqual(["a"]);
    expect(calls).toHaveLength(2);
  });
});

describe("equal keys in flight", () => {
  it("share one call, also with a ttl of 0", async () => {
    const { run, calls } = cached(slowly(logs), { ttl: 0 });
    const { value, at } = await timed(Promise.all([..."xxyx"].map((title) => run(title))));
    expect(value.map(({ log }) => log)).toEqual([["a"], ["a"], ["a"], ["a"]]);
    expect([calls, at]).toEqual([["x", "y"], 10]);
  });

  it.each([
    ["failure", slowly(() => Promise.reject(new Error("no"))), "NODE_FAILED"],
    ["timeout", () => NEVER, "TIMEOUT"],
  ])("share its %s, as errors of their own runs", async (_, node, code) => {
    const { graph, calls } = cached(node, {}, { timeout: 20 });
    const fail = (runId) => failureOf(graph.run({ log: [runId] }, { runId }));
    const { value } = await timed(Promise.all([fail("A"), fail("B")]));
    expect(value).toMatchObject([
      { code, runId: "A", state: { log: ["A"] } },
      { code, runId: "B", state: { log: ["B"] } },
    ]);
    expect(calls).toHaveLength(1);
  });

  it("make one new call if the first is cancelled", async () => {
    const { graph, run, calls } = cached(slowly(logs));
    const first = graph.run$({ title: "x" }).subscribe();
    const others = Promise.all([run("x"), run("x")]);
    first.unsubscribe();
    expect((await timed(others)).value).toMatchObject([{ log: ["a"] }, { log: ["a"] }]);
    expect(calls).toHaveLength(2);
  });

  it("make none if their own run is cancelled", () => {
    const node = vi.fn(() => NEVER);
    fanOut(3, [node, { use: [byTitle()] }])
      .run$({})
      .subscribe()
      .unsubscribe();
    expect(node).toHaveBeenCalledOnce();
  });

  it("may be thousands", async () => {
    const { run, calls } = cached(slowly(logs));
    const { value } = await timed(Promise.all(Array.from({ length: 3000 }, () => run("x"))));
    expect([value.length, calls.length]).toEqual([3000, 1]);
  });
});

describe("an attempt that asks or waits", () => {
  it("is neither shared nor kept", async () => {
    const { run } = cached(slowly(async (_, { interrupt }) => ({ log: [await interrupt()] })));
    const answered = async (answer) => (await run("x", { onInterrupt: () => answer })).log[0];
    expect((await timed(Promise.all([..."ABC"].map(answered)))).value).toEqual([..."ABC"]);
    expect((await timed(answered("D"))).value).toBe("D");
  });

  it("is not kept when a retry gets the earlier answer", async () => {
    const node = async (_, { interrupt, attempt }) => {
      const answer = await interrupt();
      if (attempt === 1) throw new Error("again");
      return { log: [answer] };
    };
    const { run } = cached(node, {}, { retry: { count: 1 } });
    await run("x", { onInterrupt: () => "A" });
    expect((await run("x", { onInterrupt: () => "B" })).log).toEqual(["B"]);
  });
});

describe("bad input", () => {
  const key = () => 1;

  it.each([
    [undefined, /cache\(\)/],
    [{}, /key/],
    [{ key: "title" }, /key/],
    [{ key, ttl: -1 }, /ttl/],
    [{ key, ttl: NaN }, /ttl/],
    [{ key, max: 0 }, /max/],
    [{ key, tll: 1 }, /tll/],
  ])("cache(%o) is refused", (options, message) => {
    expect(() => cache(options)).toThrow(
      expect.objectContaining({ code: "INVALID_OPTION", message: expect.stringMatching(message) }),
    );
  });

  it.each([[{}], [null], [Promise.resolve("x")]])("the key %o fails the attempt", async (given) => {
    expect(await failureOf(cached(logs, { key: () => given }).run("x"))).toMatchObject({
      code: "INVALID_OPTION",
      message: expect.stringMatching(/^Node "a": the key of cache\(\) must give a string/),
    });
  });
});
