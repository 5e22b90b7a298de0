import { Subject } from "rxjs";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { GraphBuilder, appendMessages, defineState, extendMessage, sum } from "rxfabric";
import { memoryStore } from "rxfabric/durable";
import { feedOf } from "../../../src/durable/journal/feed.js";
import { answering, brief, collect, graphOf, held, expireLease } from "../kit.js";
import { Chat, chatOf, dictated, hi, opened, textOf, until, watching } from "./live-kit.js";

/** With this, whatever a watcher sees has reached it in memory. */
const NO_POLL = { pollInterval: 3_600_000 };

function setUp(options = {}) {
  const [model, store] = [dictated(), memoryStore()];
  const graph = chatOf(model.node, options);
  return { model, store, graph, runs: opened(graph, store, NO_POLL) };
}

const told = (events) =>
  events.map((event) =>
    event.type === "delta" ? event.delta.messages[0].text : (event.chunk ?? brief([event])[0]),
  );

describe("progress$", () => {
  it("gives whoever joins in mid-reply the text so far, then each word, and cancels nothing", async () => {
    const { runs, model } = setUp();
    const runId = await runs.submit(hi);
    const first = watching(runs.progress$(runId));
    await model.say("one", " two");
    await first.shows("Hi|one two");
    first.leave();

    const second = watching(runs.progress$(runId));
    await second.reaches("running");
    expect(second.values).toMatchObject([{ runId, running: ["reply"], interrupts: [], waits: [] }]);
    await model.say(" three", " four");
    await model.end();
    expect(await second.ends()).toBe("complete");
    expect(second.texts).toEqual(["Hi|one two", "Hi|one two three", "Hi|one two three four"]);
    expect(second.last).toMatchObject({ status: "done", running: [], error: undefined });
    expect(second.last.state).toEqual((await runs.outcome(runId)).state);
    expect(model.contexts).toHaveLength(1);
  });

  it("takes back the text of a failed attempt", async () => {
    const { runs, model } = setUp({ retry: { count: 1 } });
    const watcher = watching(runs.progress$(await runs.submit(hi)));
    await watcher.reaches("running");
    await model.say("one", " two");
    await model.fail();
    await model.say("one", " two", " three");
    const late = watching(runs.progress$(watcher.last.runId));
    await model.end();
    await Promise.all([watcher.ends(), late.ends()]);
    expect(watcher.texts.slice(watcher.texts.indexOf("Hi"))).toEqual(
      ["", "|one", "|one two", "", "|one", "|one two", "|one two three"].map((text) => `Hi${text}`),
    );
    expect(textOf(late.last)).toBe("Hi|one two three");
  });

  it("takes back the text of a parked step, and goes on through the pause", async () => {
    const gate = held();
    const runs = opened(
      chatOf(async function* (state, ctx) {
        yield { messages: extendMessage("reply", "Let me ask.") };
        await gate.node(state, ctx);
        yield { messages: extendMessage("reply", await ctx.interrupt("Sure?", { key: "sure" })) };
      }),
      memoryStore(),
      NO_POLL,
    );
    const runId = await runs.submit(hi);
    const [watcher, events] = [watching(runs.progress$(runId)), watching(runs.watch$(runId))];
    await watcher.shows("Hi|Let me ask.");
    gate.release();
    await watcher.reaches("paused");
    expect(textOf(watcher.last)).toBe("Hi");
    expect(watcher.last).toMatchObject({
      running: [],
      interrupts: [{ key: "sure", value: "Sure?" }],
    });
    expect(await events.ends()).toBe("complete");
    expect(told(events.values).slice(-3)).toEqual([
      "Let me ask.",
      "interrupt reply",
      "run-end paused",
    ]);

    await runs.answer(runId, answering(watcher.last, " Yes.").answers);
    await watcher.ends();
    expect(watcher.last).toMatchObject({ status: "done", interrupts: [] });
    expect(textOf(watcher.last)).toBe("Hi|Let me ask. Yes.");
  });

  it("shows what a run waits for", async () => {
    const runs = opened(chatOf(async (_, ctx) => void (await ctx.waitFor("paid"))));
    const watcher = watching(runs.progress$(await runs.submit(hi)));
    await watcher.reaches("paused");
    expect(watcher.last.waits).toEqual([{ node: "reply", name: "paid" }]);
  });

  it.each([
    [true, "Hi|one"],
    [false, "Hi"],
  ])("ends a cancel with keepPartial %s on %j", async (keepPartial, text) => {
    const { runs, model } = setUp();
    const runId = await runs.thread("t").send(hi, { keepPartial });
    const [run, thread] = [watching(runs.progress$(runId)), watching(runs.thread("t").progress$)];
    await model.say("one");
    await Promise.all([run.shows("Hi|one"), thread.shows("Hi|one")]);
    await runs.cancel(runId);
    await Promise.all([run.ends(), thread.reaches("cancelled")]);
    expect(run.last).toMatchObject({ status: "cancelled", error: { code: "ABORTED" } });
    expect(run.texts.slice(run.texts.indexOf("Hi|one"))).toEqual([...new Set(["Hi|one", text])]);
    expect(thread.last.state).toEqual(await runs.thread("t").state());
  });

  it("gives a failure as its last value", async () => {
    const { runs, model } = setUp();
    const watcher = watching(runs.progress$(await runs.submit(hi)));
    await model.say("one");
    await model.fail();
    expect(await watcher.ends()).toBe("complete");
    expect(watcher.last).toMatchObject({ status: "failed", error: { code: "NODE_FAILED" } });
    expect(textOf(watcher.last)).toBe("Hi");
  });

  it("shows a subgraph's text but not its own fields, and takes both back with its retry", async () => {
    const model = dictated();
    const Inner = defineState({ messages: appendMessages(), draft: z.string().default("") });
    const inner = new GraphBuilder(Inner)
      .addNode("plan", async function* () {
        yield { draft: "secret", messages: extendMessage("plan", "Plan") };
      })
      .addNode("write", model.node)
      .addEdge("plan", "write")
      .setEntryPoint("plan")
      .build();
    const runs = opened(chatOf(inner, { retry: { count: 1 } }), memoryStore(), NO_POLL);
    const watcher = watching(runs.progress$(await runs.submit(hi)));
    await model.say("one");
    await watcher.shows("Hi|Plan|one");
    expect(watcher.last.running).toEqual(["reply"]);
    const from = watcher.texts.length;
    await model.fail();
    await model.say("two");
    await model.end();
    await watcher.ends();
    expect(watcher.texts.slice(from)).toEqual(["Hi", "Hi|Plan", "Hi|Plan|two"]);
    expect(watcher.values.filter(({ state }) => "draft" in state)).toEqual([]);
  });

  it.each(["submit", "start"])("can be subscribed to right after %s is called", async (call) => {
    const store = memoryStore();
    const slow = { ...store, create: (...args) => delayed().then(() => store.create(...args)) };
    const runs = opened(graphOf("a>b"), slow);
    const called = runs[call]({}, { runId: "r" });
    const [progress, events] = await Promise.all([
      collect(runs.progress$("r")),
      collect(runs.watch$("r")),
      called,
    ]);
    expect(progress.at(-1)).toMatchObject({ status: "done", state: { log: ["a", "b"] } });
    expect(brief(events)).toEqual(brief(await collect(runs.events$("r"))));
  });

  it("starts nothing, and refuses an unknown run or a bad id", async () => {
    const { graph, store, runs, model } = setUp();
    const runId = await opened(graph, store, { background: false }).submit(hi);
    const watcher = watching(runs.progress$(runId));
    await watcher.reaches("queued");
    await runs.delete(runId);
    expect(await watcher.ends()).toMatchObject({ code: "UNKNOWN_RUN" });
    expect(model.contexts).toEqual([]);
    for (const view of ["progress$", "watch$"]) {
      await expect(collect(runs[view]("nobody"))).rejects.toMatchObject({ code: "UNKNOWN_RUN" });
      await expect(collect(runs[view](""))).rejects.toMatchObject({ code: "INVALID_OPTION" });
    }
  });

  it("reads a finished run after its graph has changed", async () => {
    const store = memoryStore();
    await opened(graphOf("a>b"), store).start({}, { runId: "r" });
    const progress = await collect(opened(graphOf("c"), store).progress$("r"));
    expect(progress).toMatchObject([{ status: "done", state: { log: ["a", "b"] } }]);
  });

  it("sits out a store that fails for a while", async () => {
    const { graph, store, runs, model } = setUp();
    let [isDown, refused] = [false, 0];
    const read = (...args) =>
      isDown ? (refused++, Promise.reject(new Error("down"))) : store.read(...args);
    const watcher = watching(opened(graph, { ...store, read }).progress$(await runs.submit(hi)));
    await watcher.shows("Hi");
    isDown = true;
    await model.say("one");
    await model.end();
    await until(() => expect(refused).toBeGreaterThan(1));
    isDown = false;
    expect(await watcher.ends()).toBe("complete");
    expect(textOf(watcher.last)).toBe("Hi|one");
  });

  it("takes back the text of a process that has lost the run, and ignores what it says then", async () => {
    const { runs, model, store } = setUp();
    const runId = await runs.submit(hi);
    const watcher = watching(runs.progress$(runId));
    await model.say("one");
    await watcher.shows("Hi|one");
    const heir = dictated();
    await expireLease(store, runId);
    opened(chatOf(heir.node), store).work();
    await watcher.shows("Hi");
    await model.say(" ghost");
    await heir.say("two");
    await heir.end();
    await watcher.ends();
    expect(watcher.texts.slice(-3)).toEqual(["Hi|one", "Hi", "Hi|two"]);
  });
});

describe("watch$", () => {
  it("gives the events so far, then each as it comes, and none twice", async () => {
    const { runs, model } = setUp({ retry: { count: 1 } });
    const runId = await runs.submit(hi);
    await model.say("lost");
    await model.fail();
    await model.say("one");
    model.contexts.at(-1).emit("thinking");
    const watcher = watching(runs.watch$(runId));
    const soFar = ["run-start", "node-start reply", "node-retry reply", "one", "thinking"];
    await until(() => expect(told(watcher.values)).toEqual(soFar));
    await model.say(" two");
    expect(watcher.last).toMatchObject({
      type: "delta",
      runId,
      node: "reply",
      path: [],
      attempt: 2,
    });
    const late = watching(runs.watch$(runId));
    await model.end();
    await Promise.all([watcher.ends(), late.ends()]);
    expect(told(watcher.values)).toEqual([...soFar, " two", "node-end reply", "run-end done"]);
    expect(told(late.values)).toEqual(told(watcher.values));
    expect(watcher.values.filter((event) => "state" in event).map(textOf)).toEqual([
      "Hi",
      "Hi",
      "Hi|one two",
      "Hi|one two",
    ]);
  });

  it("reaches into a called graph, whose text stays out of the caller's state", async () => {
    const model = dictated();
    const inner = chatOf(model.node);
    const graph = chatOf(async function* (_, ctx) {
      yield { messages: extendMessage("own", "Asking") };
      await ctx.call("expert", inner, {});
    });
    const runs = opened(graph, memoryStore(), NO_POLL);
    const runId = await runs.submit(hi);
    await model.say("one");
    const [watcher, progress] = [watching(runs.watch$(runId)), watching(runs.progress$(runId))];
    await until(() => expect(told(watcher.values)).toContain("one"));
    await model.say(" two");
    expect(watcher.last).toMatchObject({ type: "delta", path: ["reply"], call: "expert" });
    await model.end();
    await Promise.all([watcher.ends(), progress.ends()]);
    expect(progress.texts).toEqual(["Hi|Asking"]);
    expect(told(watcher.values).slice(1, -1)).toEqual([
      "node-start reply",
      "Asking",
      "node-start reply/reply",
      "one",
      " two",
      "node-end reply/reply",
      "node-end reply",
    ]);
  });

  it("starts a subgraph's step anew when the subgraph is retried", async () => {
    const model = dictated();
    const runs = opened(
      chatOf(chatOf(model.node), { retry: { count: 1 } }),
      memoryStore(),
      NO_POLL,
    );
    const watcher = watching(runs.watch$(await runs.submit(hi)));
    await model.say("lost");
    await until(() => expect(told(watcher.values)).toContain("lost"));
    await model.fail();
    await model.say("one");
    await model.end();
    await watcher.ends();
    expect(told(watcher.values).slice(2, -2)).toEqual([
      "node-start reply/reply",
      "lost",
      "node-retry reply",
      "node-start reply/reply",
      "one",
      "node-end reply/reply",
    ]);
  });

  it("keeps a step's last thousand chunks for a late watcher", async () => {
    const { runs, model } = setUp();
    const runId = await runs.submit(hi);
    await model.say();
    for (let count = 1; count <= 2500; count++) model.contexts[0].emit(count);
    const watcher = watching(runs.watch$(runId));
    await until(() => expect(watcher.last?.chunk).toBe(2500));
    expect(watcher.values.filter(({ type }) => type === "chunk")).toHaveLength(1000);
    await model.end();
  });

  it("starts a step anew whose text a wait has taken back while the run goes on", async () => {
    const other = held();
    const graph = new GraphBuilder(Chat)
      .addNode("fork", () => {})
      .addNode("other", async (...args) => void (await other.node(...args)))
      .addNode("reply", async function* (_, ctx) {
        yield { messages: extendMessage("reply", "one") };
        yield { messages: extendMessage("reply", await ctx.interrupt("?")) };
      })
      .addEdge("fork", "other")
      .addEdge("fork", "reply")
      .setEntryPoint("fork")
      .build();
    const runs = opened(graph, memoryStore(), NO_POLL);
    const runId = await runs.submit(hi);
    const [watcher, progress] = [watching(runs.watch$(runId)), watching(runs.progress$(runId))];
    await until(() =>
      expect(progress.last).toMatchObject({ running: ["other"], interrupts: [{}] }),
    );
    await runs.answer(runId, answering(progress.last, " two").answers);
    await progress.shows("Hi|one two");
    other.release();
    await watcher.ends();
    expect(told(watcher.values.filter(({ node }) => node === "reply"))).toEqual([
      "node-start reply",
      "one",
      "interrupt reply",
      "node-start reply",
      "one",
      " two",
      "node-end reply",
    ]);
  });
});

describe("thread.progress$", () => {
  it("is idle before the first run, follows each turn, and keeps what has not changed", async () => {
    const { runs, model } = setUp();
    const chat = runs.thread("t");
    const watcher = watching(chat.progress$);
    await watcher.reaches("idle");
    expect(watcher.values).toEqual([
      {
        runId: undefined,
        status: "idle",
        state: { messages: [] },
        running: [],
        calls: [],
        interrupts: [],
        waits: [],
        pending: [],
        error: undefined,
      },
    ]);
    await chat.update({ messages: { role: "user", content: "Old", metadata: { tags: ["a"] } } });
    await watcher.shows("Old");

    const [, second] = await Promise.all([chat.send(hi), chat.send(hi)]);
    await model.say("one");
    await watcher.shows("Old|Hi|one");
    await model.end();
    await model.say("two");
    await watcher.shows("Old|Hi|one|Hi|two");
    await model.end();
    await watcher.reaches("done");
    expect(watcher.texts).toEqual([
      "",
      "Old",
      "Old|Hi",
      "Old|Hi|one",
      "Old|Hi|one|Hi",
      "Old|Hi|one|Hi|two",
    ]);
    expect(watcher.last.runId).toBe(second);

    const messages = watcher.values.flatMap(({ state }) => state.messages);
    expect(new Set(messages).size).toBe(5);
    expect(new Set(watcher.values.map(({ state }) => state)).size).toBe(6);
    expect(new Set(watcher.values.map(({ interrupts }) => interrupts)).size).toBe(1);

    await chat.rewind(second);
    await watcher.shows("Old|Hi|one");
    await chat.delete();
    await watcher.reaches("idle");
    await watcher.shows("");
    expect(watcher.ending).toBeUndefined();
  });

  it("tells a newcomer how the last turn failed", async () => {
    const { runs, model } = setUp();
    const runId = await runs.thread("t").send(hi);
    await model.fail();
    await runs.outcome(runId).catch(() => {});
    const watcher = watching(runs.thread("t").progress$);
    await watcher.shows("Hi");
    expect(watcher.values).toMatchObject([
      { runId, status: "failed", error: { code: "NODE_FAILED" } },
    ]);
  });
});

describe("another process", () => {
  const wrap = (store) => ({ ...store });

  it("sees each commit of each turn", async () => {
    const [model, store] = [dictated(), memoryStore()];
    const graph = chatOf(model.node);
    const [here, there] = [opened(graph, wrap(store)), opened(graph, wrap(store))];
    const thread = watching(there.thread("t").progress$);
    await thread.reaches("idle");
    for (const [runId, before] of [
      ["a", "Hi"],
      ["b", "Hi|one two|Hi"],
    ]) {
      const outcome = here.start(hi, { threadId: "t", runId });
      await model.say("one", " two");
      const [run, events] = [watching(there.progress$(runId)), watching(there.watch$(runId))];
      await Promise.all([run.shows(before), thread.shows(before)]);
      expect(run.last).toMatchObject({ status: "running", running: ["reply"] });
      await model.end();
      await Promise.all([run.ends(), events.ends(), thread.reaches("done")]);
      expect(run.texts).toEqual([before, `${before}|one two`]);
      expect(thread.last).toMatchObject({ runId, state: (await outcome).state });
      expect(events.values).toEqual(await collect(here.events$(runId)));
    }
  });

  it("notices a turn that failed between two polls", async () => {
    const store = memoryStore();
    const graph = chatOf(() => Promise.reject(new Error("no")));
    const thread = watching(opened(graph, wrap(store)).thread("t").progress$);
    await thread.reaches("idle");
    for (const runId of ["a", "b"]) {
      await opened(graph, wrap(store))
        .start(hi, { threadId: "t", runId })
        .catch(() => {});
      await until(() => expect(thread.last).toMatchObject({ runId, status: "failed" }));
    }
  });
});

describe("watchers", () => {
  it("keep up with a subscriber that itself causes thousands of deltas", async () => {
    const deltas$ = new Subject();
    const builder = new GraphBuilder(defineState({ count: sum() }));
    const graph = builder.addNode("count", () => deltas$).setEntryPoint("count");
    const runs = opened(graph.build(), memoryStore(), NO_POLL);
    const runId = await runs.submit({});
    await until(() => expect(deltas$.observed).toBe(true));
    let last;

    runs.progress$(runId).subscribe((progress) => {
      last = progress;
      if (progress.status !== "running") return;
      if (progress.state.count < 5000) deltas$.next({ count: 1 });
      else deltas$.complete();
    });

    await until(() => expect(last).toMatchObject({ status: "done", state: { count: 5000 } }));
  });

  async function readsOf(count, view) {
    const [model, store] = [dictated(), memoryStore()];
    let reads = 0;
    const counted = Object.fromEntries(
      Object.entries(store).map(([name, method]) => [
        name,
        (...args) => (reads++, method(...args)),
      ]),
    );
    const runs = opened(chatOf(model.node), counted, NO_POLL);
    await runs.thread("t").send(hi, { runId: "r" });
    await model.say("one");
    await delayed();
    reads = 0;
    const watchers = Array.from({ length: count }, () => watching(view(runs)));
    await delayed();
    await model.say(" two");
    await model.end();
    await Promise.all(watchers.map((watcher) => watcher.reaches("done")));
    await delayed();
    expect(new Set(watchers.map(({ last }) => textOf(last)))).toEqual(new Set(["Hi|one two"]));
    return reads;
  }

  it.each([
    ["watch$", (runs) => runs.watch$("r")],
    ["progress$", (runs) => runs.progress$("r")],
    ["thread.progress$", (runs) => runs.thread("t").progress$],
  ])("of %s, 1,000 of them, cause the store calls of one", async (_, view) => {
    expect(await readsOf(1000, view)).toBe(await readsOf(1, view));
  });

  it.each(["leave", "close"])("share one timer, and keep nothing after they %s", async (how) => {
    const store = memoryStore();
    const runs = opened(graphOf("a"), store, { background: false, pollInterval: 1000 });
    const ids = await Promise.all([runs.submit({}), runs.submit({})]);
    vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
    onTestFinished(() => void vi.useRealTimers());
    const streams = ids.flatMap((id) => [
      runs.progress$(id),
      runs.watch$(id),
      runs.events$(id),
      runs.thread(id).progress$,
    ]);
    const watchers = streams.map(watching);
    const { runs: ofRuns, threads } = feedOf(store);
    const topics = () => ids.flatMap((id) => [ofRuns.has(id), threads.has(id)]);
    await delayed();
    expect([vi.getTimerCount(), ...topics()]).toEqual([1, true, true, true, true]);
    if (how === "leave") for (const watcher of watchers) watcher.leave();
    else await runs.close();
    expect([vi.getTimerCount(), ...topics()]).toEqual([0, false, false, false, false]);
    if (how === "leave") return;
    const endings = watchers.slice(0, 4).map(({ ending }) => ending.code ?? ending);
    expect(endings).toEqual(["ABORTED", "ABORTED", "ABORTED", "complete"]);
  });
});

/** Lets all that needs no timer happen. */
const delayed = () => new Promise((resolve) => setTimeout(resolve, 5));
