import { describe, expect, it, vi } from "vitest";
import { GraphBuilder, START, cache, limit } from "rxfabric";
import { memoryStore } from "rxfabric/durable";
import { Desk, deskOn, said, textsOf, until } from "./desk-kit.js";
import { asks, failureOf, held, logs, sketch } from "./kit.js";
import { opened, watching } from "./live-kit.js";

const never = () => new Promise(() => {});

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
      ["cancel", true, "ABORTED"],
      ["delete", undefined, "UNKNOWN_RUN"],
    ])("is stopped by %s, and start() stores nothing", async (method, result, code) => {
      const runs = open();
      const failure = failureOf(runs.start({}, { runId: "r" }));
      expect(await runs[method]("r")).toBe(result);
      expect([(await failure).code, await runs.list()]).toEqual([code, []]);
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
    // The second commit of a run that was submitted is that of its input.
    const append = async (runId, commit) => {
      if (commit.expect === 2) await slow.node({}, {});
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
