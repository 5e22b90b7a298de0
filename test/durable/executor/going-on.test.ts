// Nodes that have other work under way beside a wait.
import { setTimeout as sleep } from "node:timers/promises";
import { Observable, from, map, merge, race, take } from "rxjs";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { limit } from "rxfabric";
import { memoryStore } from "rxfabric/durable";
import { Desk, deskOn, isEventually, passTime, until } from "../desk-kit.js";
import { answering, asks, entriesOf, graphOf, held } from "../kit.js";

const DAY = 24 * 3_600_000;

const desk = (edges, nodes) => deskOn(memoryStore(), edges, nodes);
const wrapped = async (wait) => await wait;
const logged = (text) => ({ log: [text] });
const logAtEnd = async (runs) => (await isEventually(runs, "r", "done")).state.log;

/** A request that ends when the test says so, and at once after that. */
function request(result = "work") {
  const { node, ...controls } = held();
  return { ...controls, send: (ctx) => node({}, ctx).then(() => result) };
}

describe("work that is raced against a near deadline", () => {
  it("wins if it ends first", async () => {
    const a = (_state, ctx) => Promise.race([sleep(100, logged("work")), ctx.sleep(15_000)]);
    const { runs, calls } = desk("a", { a });
    expect([(await runs.start({})).state.log, calls]).toEqual([["work"], ["a"]]);
  });

  it("stays the winner if the deadline passes while the node works on", async () => {
    const a = async (_state, ctx) => {
      const winner = await Promise.race([sleep(1, "work"), ctx.sleep(500).then(() => "late")]);
      return logged(await sleep(600, winner));
    };
    const { runs } = desk("a", { a });
    runs.work();
    await runs.start({}, { runId: "r" });
    expect(await logAtEnd(runs)).toEqual(["work"]);
  });

  it("is aborted if it loses", async () => {
    const { send, signals } = request();
    const a = (_state, ctx) => Promise.race([send(ctx), ctx.sleep(20).then(() => logged("late"))]);
    const { state } = await desk("a", { a }).runs.start({});
    expect([state.log, signals[0].aborted]).toEqual([["late"], true]);
  });
});

describe("work that ends after its run has paused", () => {
  const sleeper = graphOf("x", { x: (_state, ctx) => ctx.sleep(DAY) });
  const RIVALS = [
    ["a sleep", (ctx) => ctx.sleep(DAY)],
    ["a wrapped sleep", (ctx) => wrapped(ctx.sleep(10_000))],
    ["a question", (ctx) => ctx.interrupt("?")],
    ["a notice", (ctx) => ctx.waitFor("stop")],
    ["a graph that sleeps", (ctx) => ctx.call("sleeper", sleeper, {})],
  ];
  const racing = (send, rival) => async (_state, ctx) =>
    logged(await Promise.race([send(ctx), rival(ctx).then(() => "wait")]));
  const question = (ctx) => ctx.interrupt("?");

  it.each(RIVALS)("wins against %s, and the run goes on with its context", async (_, rival) => {
    const { send, release, signals } = request();
    const b = (_state, { context }) => logged(context);
    const { runs, calls } = desk("a>b", { a: racing(send, rival), b });
    expect((await runs.start({}, { runId: "r", context: "mine" })).status).toBe("paused");
    release();
    expect([await logAtEnd(runs), calls]).toEqual([
      ["work", "mine"],
      ["a", "b"],
    ]);
    expect(signals[0].aborted).toBe(false);
  });

  it.each([
    ["a subgraph", (inner) => inner],
    [
      "a called graph",
      (inner) => async (_state, ctx) => logged((await ctx.call("k", inner, {})).log[0]),
    ],
  ])("wins within %s", async (_, place) => {
    const { send, release, signals } = request();
    const inner = graphOf("x", { x: racing(send, question) }, { state: Desk });
    const { runs, calls } = desk("a", { a: place(inner) });
    await runs.start({}, { runId: "r" });
    release();
    expect([await logAtEnd(runs), signals.length]).toEqual([["work"], 1]);
    expect(calls.length).toBeLessThan(2);
  });

  it("wins in onError", async () => {
    const { send, release } = request();
    const onError = (_error, state, ctx) => racing(send, question)(state, ctx);
    const { runs } = desk("a", { a: [() => JSON.parse("{"), { onError }] });
    await runs.start({}, { runId: "r" });
    release();
    expect(await logAtEnd(runs)).toEqual(["work"]);
  });

  it("holds no place under a limit meanwhile, and takes one to go on", async () => {
    const { send, release } = request();
    const slow = held();
    const options = { use: [limit({ concurrency: 1 })], timeout: 60_000 };
    const { runs, calls } = desk("a>b", { a: [racing(send, question), options] });
    await runs.start({}, { runId: "r" });
    const other = graphOf("x", { x: [slow.node, options] }).run({});
    await slow.reached;
    release();
    await sleep(30);
    expect(calls).toEqual(["a"]);
    slow.release();
    await other;
    expect([await logAtEnd(runs), calls]).toEqual([
      ["work", "b"],
      ["a", "b"],
    ]);
  });

  it("tells onError if it fails the run, since no caller is left", async () => {
    const { send, release } = request();
    const fails = (ctx) => send(ctx).then(() => JSON.parse("{"));
    const { runs, errors } = desk("a", { a: racing(fails, question) });
    await runs.start({}, { runId: "r" });
    release();
    await until(() => expect(errors).toMatchObject([{ code: "NODE_FAILED", runId: "r" }]));
  });

  it("fails its attempt, which is retried", async () => {
    const { send, release } = request();
    const fails = (ctx) => send(ctx).then(() => JSON.parse("{"));
    const a = (state, ctx) =>
      ctx.attempt > 1 ? logged("retried") : racing(fails, question)(state, ctx);
    const { runs } = desk("a", { a: [a, { retry: { count: 1 } }] });
    await runs.start({}, { runId: "r" });
    release();
    expect(await logAtEnd(runs)).toEqual(["retried"]);
  });

  it.each([false, true])("keeps what its node had streamed (each: %s)", async (each) => {
    const { send, release } = request();
    async function* a(state, ctx) {
      const log = ["first"];
      yield { log };
      log[0] = "second";
      yield { log };
      yield await racing(send, question)(state, ctx);
    }
    const { runs } = desk("a", { a: [a, { each }] });
    await runs.start({}, { runId: "r" });
    release();
    expect(await logAtEnd(runs)).toEqual(["first", "second", "work"]);
  });

  it("wins as an Observable", async () => {
    const { send, release } = request();
    const a = (_state, ctx) => race(from(send(ctx)), from(question(ctx))).pipe(map(logged));
    const { runs } = desk("a", { a });
    await runs.start({}, { runId: "r" });
    release();
    expect(await logAtEnd(runs)).toEqual(["work"]);
  });

  it("does not pause its run after each token", async () => {
    async function stream(ctx) {
      for (let token = 0; token < 20; token++) ctx.emit(await sleep(2, token));
      return "work";
    }
    const { runs, store } = desk("a", { a: racing(stream, question) });
    await runs.start({}, { runId: "r" });
    expect(await logAtEnd(runs)).toEqual(["work"]);
    const parks = entriesOf(await store.read("r", 0)).filter(({ type }) => type === "park");
    expect(parks.length).toBeLessThan(5);
  });

  it("claims the run before its next effect", async () => {
    const { send, release } = request();
    const a = async (state, ctx) => {
      await racing(send, question)(state, ctx);
      return logged(await ctx.once("look", async () => (await store.get("r")).status));
    };
    const { runs, store } = desk("a", { a });
    await runs.start({}, { runId: "r" });
    release();
    expect(await logAtEnd(runs)).toEqual(["running"]);
  });

  it("stays the winner when the node starts over after the deadline", async () => {
    const a = async (state, ctx) => {
      const { log } = await racing(
        () => sleep(20, "work"),
        () => wrapped(ctx.sleep(DAY)),
      )(state, ctx);
      return { log: [...log, await ctx.interrupt("Sure?")] };
    };
    const { runs, open } = desk("a", { a });
    await runs.start({}, { runId: "r" });
    await until(async () => expect((await runs.get("r")).interrupts).toHaveLength(1));
    const paused = await runs.outcome("r");
    passTime(2 * DAY);
    expect((await open().resume("r", answering(paused))).state.log).toEqual(["work", "yes"]);
  });

  it("loses to a sleep that has ended meanwhile, though nothing woke the run", async () => {
    const first = request();
    let starts = 0;
    const send = (ctx) => (++starts === 1 ? first.send(ctx) : new Promise(() => {}));
    const { runs } = desk("a", { a: racing(send, (ctx) => ctx.sleep(DAY)) });
    await runs.start({}, { runId: "r" });
    passTime(2 * DAY);
    first.release();
    expect(await logAtEnd(runs)).toEqual(["wait"]);
  });

  it("waits for another process that is running another branch", async () => {
    const { send, release, signals } = request();
    const slow = held();
    const nodes = { a: racing(send, (ctx) => ctx.waitFor("stop")), b: asks, c: slow.node };
    const { runs, open } = desk("s>a s>b>c", nodes);
    const resumed = open().resume("r", answering(await runs.start({}, { runId: "r" })));
    await slow.reached;
    release();
    await sleep(30);
    slow.release();
    await resumed;
    expect([await logAtEnd(runs), signals.length]).toEqual([["s", "work", "b:yes", "c"], 1]);
  });

  it("wins while another branch keeps the run going", async () => {
    const { send, release, reached } = request();
    const slow = held();
    const { runs, calls } = desk("s>a>b s>c", { a: racing(send, question), c: slow.node });
    const outcome = runs.start({});
    await reached;
    await sleep(20);
    release();
    await until(() => expect(calls).toContain("b"));
    slow.release();
    expect((await outcome).state.log).toEqual(["s", "c", "work", "b"]);
  });

  it.each(["here", "elsewhere"])("is dropped if its step has started over %s", async (where) => {
    const first = request();
    const charge = vi.fn();
    let starts = 0;
    const a = async (_state, ctx) => {
      const work = ++starts === 1 ? first.send(ctx) : new Promise(() => {});
      if ((await Promise.race([work, question(ctx)])) === "work") await ctx.once("k", charge);
      return logged(await ctx.interrupt("Sure?"));
    };
    const { runs, open } = desk("a", { a });
    const paused = await runs.start({}, { runId: "r" });
    const again = await (where === "here" ? runs : open()).resume("r", answering(paused));
    expect(first.signals[0].aborted).toBe(where === "here");
    first.release();
    await until(() => expect(first.signals[0].aborted).toBe(true));
    expect((await runs.resume("r", answering(again))).state.log).toEqual(["yes"]);
    expect([charge.mock.calls.length, starts]).toEqual([0, 3]);
  });

  it.each([
    ["a cancel", (runs) => runs.cancel("r")],
    ["a delete", (runs) => runs.delete("r")],
    ["close()", (runs) => runs.close()],
  ])("is aborted and unsubscribed from by %s", async (_, stop) => {
    const { send, signals } = request();
    const teardown = vi.fn();
    const a = (_state, ctx) =>
      merge(from(send(ctx)), from(question(ctx)), new Observable(() => teardown)).pipe(take(1));
    const { runs } = desk("a", { a });
    await runs.start({}, { runId: "r" });
    expect([signals[0].aborted, teardown.mock.calls.length]).toEqual([false, 0]);
    await stop(runs);
    expect([signals[0].aborted, teardown.mock.calls.length]).toEqual([true, 1]);
  });
});

describe("a wrapped wait that has lost to a sleep", () => {
  const thenRequests = (send) => async (_state, ctx) => {
    await Promise.race([wrapped(ctx.waitFor("paid")), ctx.sleep(20)]);
    return logged(await send(ctx));
  };

  it("does not keep the node from its next request", async () => {
    const { runs, calls } = desk("a", { a: thenRequests(() => sleep(50, "reminded")) });
    runs.work();
    await runs.start({}, { runId: "r" });
    expect([await logAtEnd(runs), calls]).toEqual([["reminded"], ["a", "a"]]);
  });

  it("does not keep the run paused for ever if its process stops during that request", async () => {
    const { send, reached, release } = request("reminded");
    const { runs, open } = desk("a", { a: thenRequests(send) });
    runs.work();
    await runs.start({}, { runId: "r" });
    await reached;
    await runs.outcome("r");
    await runs.close();
    release();
    passTime(DAY);
    const next = open();
    next.work();
    expect(await logAtEnd(next)).toEqual(["reminded"]);
  });
});

describe.each([
  [
    "work that is raced against a notice",
    (ctx, send) => Promise.race([send(ctx), ctx.waitFor("stop")]),
  ],
  [
    "work after an effect has beaten a wrapped wait",
    (ctx, send) =>
      Promise.race([ctx.once("k", () => {}), wrapped(ctx.waitFor("stop"))]).then(() => send(ctx)),
  ],
])("%s", (_, body) => {
  it("is done again, once, if its process has stopped", async () => {
    const { send, signals } = request();
    const { runs, open } = desk("a", { a: (_state, ctx) => body(ctx, send) });
    await runs.start({}, { runId: "r" });
    await runs.close();
    passTime(DAY);
    const next = open();
    next.work();
    await until(() => expect(signals).toHaveLength(2));
    await next.outcome("r");
    expect((await next.get("r")).wakeAt).toBeUndefined();
  });
});

describe("an effect in flight beside a question", () => {
  it("keeps the run going for as long as it takes, and runs once", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const charge = vi.fn(() => new Promise((resolve) => setTimeout(resolve, 6000, "receipt")));
    const a = async (_state, ctx) => ({
      log: await Promise.all([ctx.once("charge", charge), ctx.interrupt("?")]),
    });
    const { runs } = desk("a", { a });
    const outcome = runs.start({}, { runId: "r" });
    await vi.advanceTimersByTimeAsync(5900);
    expect((await runs.get("r")).status).toBe("running");
    await vi.advanceTimersByTimeAsync(200);
    const resumed = runs.resume("r", answering(await outcome));
    await vi.advanceTimersByTimeAsync(7000);
    expect([(await resumed).state.log, charge.mock.calls.length]).toEqual([["receipt", "yes"], 1]);
  });

  it.each([
    [
      "its own, after other work",
      (ctx) => ctx.once("k", () => sleep(5).then(() => ctx.interrupt())),
    ],
    ["the node's", (ctx, answer = ctx.interrupt()) => ctx.once("k", async () => await answer)],
  ])("lets the run pause if it awaits a question: %s", async (_, body) => {
    const { runs } = desk("a", { a: async (_state, ctx) => logged(await body(ctx)) });
    const paused = await runs.start({}, { runId: "r" });
    expect((await runs.resume("r", answering(paused))).state.log).toEqual(["yes"]);
  });

  it("is stored if it beats a wait of its own after the run has paused", async () => {
    const { send, release, signals } = request();
    const a = async (_state, ctx) => ({
      log: [
        await ctx.once("k", () => Promise.race([send(ctx), wrapped(ctx.sleep(DAY))]), {
          repeat: false,
        }),
        await ctx.interrupt("?"),
      ],
    });
    const { runs, open } = desk("a", { a });
    await runs.start({}, { runId: "r" });
    release();
    await until(async () => expect((await runs.get("r")).interrupts).toHaveLength(1));
    const { state } = await open().resume("r", answering(await runs.outcome("r")));
    expect([state.log, signals.length]).toEqual([["work", "yes"], 1]);
  });
});
