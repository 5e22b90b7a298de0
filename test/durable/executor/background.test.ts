import { AsyncLocalStorage } from "node:async_hooks";
import { describe, expect, it, vi } from "vitest";
import { GraphBuilder, START, cache, extendMessage, limit } from "rxfabric";
import { memoryStore } from "rxfabric/durable";
import { Desk, deskOn, passTime, said, textsOf, until } from "../desk-kit.js";
import { answering, asks, failureOf, held, logs, sketch } from "../kit.js";
import { opened, watching } from "../live/live-kit.js";

const DAY = 24 * 3_600_000;
const never = () => new Promise(() => {});
const paid = async (_, { waitFor }) => ({ log: [await waitFor("paid")] });

describe("a run in the background", () => {
  it("has the async context of nobody who submits or wakes it", async () => {
    const tenant = new AsyncLocalStorage();
    const who = () => ({ log: [tenant.getStore() ?? "nobody"] });
    const { runs } = deskOn(memoryStore(), "a>b>c", { a: who, b: paid, c: who });
    await runs.outcome(await tenant.run("sender", () => runs.submit({}, { runId: "r" })));
    await tenant.run("webhook", () => runs.notify("r", "paid", "80"));
    expect((await runs.outcome("r")).state.log).toEqual(["nobody", "80", "nobody"]);
  });

  it("fails when it has lost five processes in a row, and its thread keeps the input", async () => {
    const { runs, open, store, calls } = deskOn(memoryStore(), "a");
    await open({ background: false }).thread("t").send(said("1"), { runId: "r" });
    const lease = { owner: "dead", length: 0 };
    for (let owner = 0; owner < 5; owner++)
      await store.claim({ runIds: ["r"], lease, recover: true, now: Date.now() });
    runs.work();
    expect((await failureOf(runs.outcome("r"))).code).toBe("WORKER_LOST");
    expect([calls, textsOf(await runs.thread("t").state())]).toEqual([[], ["1"]]);
  });

  it("goes on when a signal ends the wait for its outcome", async () => {
    const { runs, open } = deskOn(memoryStore(), "a");
    const front = open({ background: false });
    const runId = await front.submit({});
    const error = await failureOf(front.outcome(runId, { signal: AbortSignal.timeout(5) }));
    runs.work();
    expect([error.code, (await front.outcome(runId)).status]).toEqual(["ABORTED", "done"]);
  });

  it("is taken up by work() after close()", async () => {
    const { runs } = deskOn(memoryStore(), "a");
    await runs.close();
    const runId = await runs.submit({});
    runs.work();
    expect((await runs.outcome(runId)).status).toBe("done");
  });

  it("gets an answer as it was given, whatever its caller does with it next", async () => {
    const { runs } = deskOn(memoryStore(), "a", { a: asks });
    const answer = ["yes"];
    const answered = runs.answer(
      "r",
      answering(await runs.start({}, { runId: "r" }), answer).answers,
    );
    answer[0] = "no";
    await answered;
    expect((await runs.outcome("r")).state.log).toEqual(["a:yes"]);
  });
});

describe("a notice", () => {
  it("that was taken no longer counts as unread", async () => {
    const { runs } = deskOn(memoryStore(), "a>b", { a: paid, b: asks });
    await runs.start({}, { runId: "r" });
    for (const name of ["paid", "unwanted"]) await runs.notify("r", name, "80");
    await runs.outcome("r");
    expect((await runs.get("r")).inbox).toEqual({ length: 2, seen: 2, taken: 1 });
  });

  it("beats a timeout that came after it, though the run has not polled", async () => {
    const slow = held();
    const a = async (state, ctx) => {
      const payment = ctx.waitFor("paid", { timeout: DAY });
      await slow.node(state, ctx);
      return { log: [await payment] };
    };
    const { runs, open } = deskOn(memoryStore(), "a", { a });
    const outcome = open({ pollInterval: 600_000 }).start({}, { runId: "r" });
    await slow.reached;
    await runs.notify("r", "paid", "80");
    passTime(2 * DAY);
    slow.release();
    expect((await outcome).state.log).toEqual(["80"]);
  });

  it("from a machine whose clock is ahead is in time", async () => {
    const a = async (_, { waitFor }) => ({ log: [await waitFor("paid", { timeout: 0 })] });
    const { runs, open } = deskOn(memoryStore(), "a", { a });
    const front = open({ background: false });
    const runId = await front.submit({});
    passTime(DAY);
    await front.notify(runId, "paid", "80");
    passTime(-DAY);
    runs.work();
    expect((await runs.outcome(runId)).state.log).toEqual(["80"]);
  });

  it('with the id "cancel" does not stand in for a cancel', async () => {
    const { runs } = deskOn(memoryStore(), "a", { a: never });
    const chat = runs.thread("t");
    const runId = await chat.send({});
    await chat.notify("paid", "80", { id: "cancel" });
    await chat.cancel();
    expect((await runs.get(runId)).inbox.length).toBe(2);
  });
});

describe("a turn", () => {
  it("that fails leaves none of the text that it was streaming", async () => {
    async function* b() {
      yield { messages: extendMessage("reply", "Let me") };
      slow.release();
      await never();
    }
    const slow = held();
    const c = (state, ctx) => slow.node(state, ctx).then(() => Promise.reject(new Error("down")));
    const { runs } = deskOn(memoryStore(), "a>b a>c", { b, c });
    const chat = runs.thread("t");
    await failureOf(runs.outcome(await chat.send(said("1"))));
    expect(textsOf(await chat.state())).toEqual(["1"]);
  });

  it("that was switched from while it waited calls no context function", async () => {
    const { open } = deskOn(memoryStore(), "a", { a: asks });
    const context = vi.fn();
    const runs = open({ context });
    const chat = runs.thread("t");
    await runs.outcome(await chat.send({}, { runId: "1" }));
    await chat.send({}, { runId: "2" });
    await runs.outcome(await chat.send({}, { runId: "3", ifBusy: "switch" }));
    expect(context.mock.calls.map(([{ runId }]) => runId)).toEqual(["1", "3"]);
  });

  it("is stopped at once when its thread is deleted", async () => {
    const slow = held();
    const { open } = deskOn(memoryStore(), "a", { a: slow.node });
    const chat = open({ pollInterval: 600_000 }).thread("t");
    await chat.send({});
    await slow.reached;
    await chat.delete();
    await until(() => expect(slow.signals[0].aborted).toBe(true));
  });

  describe("that start() has put in line", () => {
    const inLine = { runId: "2", threadId: "t", ifBusy: "enqueue" };

    it("leaves the line at its signal", async () => {
      const { runs } = deskOn(memoryStore(), "a", { a: asks });
      await runs.start({}, { threadId: "t" });
      const error = await failureOf(runs.start({}, { ...inLine, signal: AbortSignal.timeout(5) }));
      expect([error.code, (await runs.get("2")).status]).toEqual(["ABORTED", "cancelled"]);
    });

    it("gives its outcome though another process has run it", async () => {
      const { runs, open, store } = deskOn(memoryStore(), "a", { a: asks });
      const first = await runs.start({}, { threadId: "t" });
      // Another object for the same store is as another process.
      const caller = open({ store: { ...store }, context: () => runs.outcome("2") });
      const outcome = caller.start({}, inLine);
      await until(async () => expect(await runs.list()).toHaveLength(2));
      await runs.resume(first.runId, answering(first));
      expect(await outcome).toMatchObject({
        runId: "2",
        status: "paused",
        state: { log: ["a:yes"] },
      });
    });
  });
});

describe("a call right after submit(), which was not awaited,", () => {
  it.each([
    ["outcome", expect.objectContaining({ status: "paused" }), "paused"],
    ["resume", expect.objectContaining({ status: "paused" }), "paused"],
    ["cancel", true, "cancelled"],
    ["delete", undefined, undefined],
  ])("finds the run: %s", async (method, result, status) => {
    const { runs } = deskOn(memoryStore(), "a", { a: asks });
    const calls = [runs.submit({}, { runId: "r" }), runs[method]("r")];
    expect(await Promise.all(calls)).toEqual(["r", result]);
    expect((await runs.get("r"))?.status).toBe(status);
  });
});

describe("a run that the user's code holds up before its first step", () => {
  const withRouter = () =>
    opened(
      new GraphBuilder(Desk)
        .addNode("a", logs)
        .addConditionEdge(START, never, { possibleTargets: ["a"] })
        .build(),
    );
  const withContext = () => deskOn(memoryStore(), "a").open({ context: never });

  describe.each([
    ["a context function", withContext],
    ["a router at START", withRouter],
  ])("in %s", (_, open) => {
    it.each([
      ["cancel", true, "ABORTED", "cancelled"],
      ["delete", undefined, "UNKNOWN_RUN", undefined],
    ])("is stopped by %s", async (method, result, code, status) => {
      const runs = open();
      const failure = failureOf(runs.start({}, { runId: "r" }));
      expect(await runs[method]("r")).toBe(result);
      expect([(await failure).code, (await runs.get("r"))?.status]).toEqual([code, status]);
    });

    it("is cancelled as a turn, whose input is kept", async () => {
      const runs = open();
      const chat = runs.thread("t");
      const runId = await chat.send(said("1"));
      expect(await chat.cancel()).toBe(true);
      expect([(await runs.get(runId)).status, textsOf(await chat.state())]).toEqual([
        "cancelled",
        ["1"],
      ]);
      await runs.close();
    });
  });

  it("shows as queued until its input does", async () => {
    const slow = held();
    const store = memoryStore();
    // The first commit after the claim of a run that was submitted has its input.
    const append = async (runId, commit) => {
      if (commit.expect === 1) await slow.node({}, {});
      return store.append(runId, commit);
    };
    const desk = deskOn({ ...store, append }, "a");
    const runId = await desk.runs.submit(said("1"));
    await slow.reached;
    const progress = watching(desk.runs.progress$(runId));
    await until(() => expect(progress.values).toHaveLength(1));
    slow.release();
    await progress.reaches("done");
    const withoutInput = progress.values.filter(({ state }) => state.messages.length === 0);
    expect(withoutInput.map(({ status }) => status)).toEqual(["queued"]);
  });
});

describe("close()", () => {
  it.each([
    ["a rate", () => [limit({ rate: { count: 1, per: 3_600_000 } })]],
    ["a cap", () => [limit({ concurrency: 1 })]],
    [
      "a cached call behind a cap",
      () => [cache({ key: (_, { node }) => (node === "b" ? 1 : 2) }), limit({ concurrency: 1 })],
    ],
  ])("leaves the steps that wait for %s to the next work()", async (_, middleware) => {
    const slow = held();
    const { open, calls } = deskOn(memoryStore(), "a>b a>c", { b: slow.node });
    const layers = middleware().map(
      (layer) => (attempt, next) => (attempt.node === "a" ? next() : layer(attempt, next)),
    );
    const runs = open({ use: layers });
    const ids = [await runs.submit({}), await runs.submit({})];
    await until(() => expect(calls.toSorted().join("")).toBe("aab"));
    const closing = runs.close();
    slow.release();
    await closing;
    expect(calls.toSorted().join("")).toBe("aab");

    const next = open();
    next.work();
    for (const id of ids) expect((await next.outcome(id)).state.log).toEqual(["a", "b", "c"]);
    expect(calls.toSorted().join("")).toBe("aabbcc");
  });
});

describe("a store that fails", () => {
  it("for a moment does not strand a run, even without work()", async () => {
    const store = memoryStore();
    const append = vi.fn(store.append).mockImplementationOnce(store.append);
    append.mockRejectedValueOnce(new Error("down"));
    const { runs, errors } = deskOn({ ...store, append }, "a");
    expect((await runs.outcome(await runs.submit({}))).state.log).toEqual(["a"]);
    expect(errors).toMatchObject([{ code: "STORE_FAILED" }]);
  });

  it("at each poll is reported once", async () => {
    const due = vi.fn().mockRejectedValue(new Error("down"));
    const { runs, errors } = deskOn({ ...memoryStore(), due }, "a");
    runs.work();
    await until(() => expect(due.mock.calls.length).toBeGreaterThan(3));
    expect(errors).toMatchObject([{ code: "STORE_FAILED" }]);
  });
});

describe("graphs that share a thread", () => {
  function twoGraphs(first, [one, other] = ["one", "other"]) {
    const store = memoryStore();
    const open = (edges, nodes, name) =>
      opened(sketch(edges, nodes, { state: Desk }).build({ name }), store);
    return [open("a>b", { b: first }, one), open("x", {}, other)];
  }

  describe.each([
    ["with names", ["one", "other"]],
    ["with none", [undefined, undefined]],
  ])("%s, and no work(),", (_, names) => {
    it.each([
      ["send", async (runs) => runs.outcome(await runs.thread("t").send({}))],
      ["start", (runs) => runs.start({}, { threadId: "t", ifBusy: "enqueue" })],
    ])("each run their own turn, made by %s", async (_, turn) => {
      const slow = held();
      const [one, other] = twoGraphs(slow.node, names);
      await one.thread("t").send({});
      const outcome = turn(other);
      await until(async () => expect(await other.list()).toHaveLength(2));
      slow.release();
      expect((await outcome).state.log).toEqual(["a", "b", "x"]);
    });
  });

  it("see each other's turns, and keep what a turn wrote when they switch from it", async () => {
    const [one, other] = twoGraphs(asks);
    for (const runs of [one, other]) runs.work();
    const chat = other.thread("t");
    const watcher = watching(chat.progress$);
    const { runId, interrupts } = await one.outcome(await one.thread("t").send(said("1")));
    await watcher.reaches("paused");
    expect(watcher.last).toMatchObject({ runId, interrupts });

    const { state } = await other.outcome(await chat.send(said("2"), { ifBusy: "switch" }));
    expect([textsOf(state), state.log]).toEqual([
      ["1", "2"],
      ["a", "x"],
    ]);
    await watcher.reaches("done");
  });
});
