import { first, lastValueFrom } from "rxjs";
import { describe, expect, it } from "vitest";
import { drawRun } from "rxfabric/draw";
import { durable, memoryStore } from "rxfabric/durable";
import { barsOf } from "../../draw/read-svg.js";
import {
  answering,
  asks,
  brief,
  collect,
  dump,
  expireLease,
  failing,
  failureOf,
  graphOf,
  held,
  logs,
  setUp,
  sketch,
} from "../kit.js";

describe("start and resume", () => {
  it("give a finished run's outcome again, and run and store nothing", async () => {
    const { runs, elsewhere, store, calls } = setUp("a>b");
    const done = await runs.start({ log: ["in"] });
    expect(done).toMatchObject({ status: "done", state: { log: ["in", "a", "b"] } });
    const before = await dump(store);
    const again = await elsewhere().resume(done.runId);
    expect(again).toEqual(done);
    expect(Object.isFrozen(again.state.log)).toBe(true);
    expect([calls, await dump(store)]).toEqual([["a", "b"], before]);
  });

  it("go on from a failure, under the same stepId as a plain run's", async () => {
    const ids = [];
    const flaky = failing();
    const b = (state, ctx) => (ids.push(ctx.stepId), flaky(state, ctx));
    const { runs, graph, calls } = setUp("a>b", { b });
    const error = await failureOf(runs.start({}, { runId: "r" }));
    expect(error).toMatchObject({ code: "NODE_FAILED", runId: "r", state: { log: ["a"] } });
    expect((await runs.resume("r")).state.log).toEqual(["a", "b"]);
    expect(calls).toEqual(["a", "b", "b"]);
    await graph.run({});
    expect(ids).toEqual(Array(3).fill(expect.stringMatching(/^[0-9a-f]{16}$/)));
    expect(new Set(ids).size).toBe(1);
  });

  it("commit a step before its successor starts", async () => {
    const b = async () => ({ log: (await runs.history("r")).map(({ node }) => `saw ${node}`) });
    const { runs } = setUp("a>b", { b });
    expect((await runs.start({}, { runId: "r" })).state.log).toEqual(["a", "saw start", "saw a"]);
  });

  it("keep from, and take the context anew", async () => {
    const b = async (_, { interrupt, context }) => ({ log: [await interrupt(), context.who] });
    const { runs, store } = setUp("b", { b });
    const options = { runId: "r", from: { log: ["old"] }, context: { who: "secret" } };
    const paused = await runs.start({}, options);
    expect(JSON.stringify(await dump(store))).not.toContain("secret");
    const { state } = await runs.resume("r", { ...answering(paused), context: { who: "new" } });
    expect(state.log).toEqual(["old", "yes", "new"]);
  });

  it("count maxTurns over the whole run, until a resume raises it", async () => {
    const { runs } = setUp("a>b>c", { b: asks });
    const paused = await runs.start({}, { runId: "r", maxTurns: 2 });
    const error = await failureOf(runs.resume("r", answering(paused)));
    expect(error).toMatchObject({ code: "MAX_TURNS", node: "c" });
    expect((await runs.resume("r", { maxTurns: 3 })).state.log).toEqual(["a", "b:yes", "c"]);
  });

  it("meet the timeout in an endless loop of synchronous nodes", async () => {
    const graph = sketch("a", { a: () => {} })
      .addConditionEdge("a", () => "a", { possibleTargets: ["a", "end"] })
      .build({ maxTurns: Infinity, timeout: 20 });
    const runs = durable(graph, { store: memoryStore() });
    expect((await failureOf(runs.start({}))).code).toBe("TIMEOUT");
  });

  it("meet the timeout while another branch has a question open", async () => {
    const { runs } = setUp("a>b a>c", { b: asks, c: held().node });
    expect((await failureOf(runs.start({}, { timeout: 50 }))).code).toBe("TIMEOUT");
  });

  it("commit nothing to a new run that has their deleted run's id", async () => {
    const [first, second] = [held(), held()];
    const b = (state, ctx) => (state.log[0] === "old" ? first : second).node(state, ctx);
    const { runs, elsewhere } = setUp("a>b", { b }, { pollInterval: 600_000 });
    const old = failureOf(runs.start({ log: ["old"] }, { runId: "r" }));
    await first.reached;
    await elsewhere().delete("r");
    const fresh = elsewhere().start({ log: ["new"] }, { runId: "r" });
    await second.reached;
    first.release();
    expect((await old).code).toBe("UNKNOWN_RUN");
    second.release();
    expect((await fresh).state.log).toEqual(["new", "a", "b"]);
  });

  it("list a question again if its answer has made the run fail", async () => {
    const b = async (_, { interrupt }) => ({ log: [await interrupt("Name?")] });
    const { runs } = setUp("a>b", { b });
    const { interrupts } = await runs.start({}, { runId: "r" });
    await failureOf(runs.resume("r", { answers: { [interrupts[0].id]: 7 } }));
    expect((await runs.get("r")).interrupts).toEqual(interrupts);
    const { state } = await runs.resume("r", { answers: { [interrupts[0].id]: "seven" } });
    expect(state.log).toEqual(["a", "seven"]);
  });

  it("take a run whose lease has expired, and give its owner CONFLICT", async () => {
    const slow = held();
    const { runs, elsewhere, store } = setUp("a>b>c", { b: slow.node });
    const loser = failureOf(runs.start({}, { runId: "r" }));
    await slow.reached;
    await expireLease(store, "r");
    const winner = elsewhere().resume("r");
    expect((await loser).code).toBe("CONFLICT");
    expect(slow.signals.map(({ aborted }) => aborted)).toEqual([true, false]);
    slow.release();
    expect((await winner).state.log).toEqual(["a", "b", "c"]);
  });
});

describe("start$ and resume$", () => {
  it("are cold, and tell only of what is still to do", async () => {
    const { runs } = setUp("a>b", { b: asks });
    const start$ = runs.start$({}, { runId: "r" });
    expect(await runs.list()).toEqual([]);
    const events = await collect(start$);
    expect(brief(events)).toEqual([
      ...["run-start", "node-start a", "delta a", "node-end a"],
      ...["node-start b", "interrupt b", "run-end paused"],
    ]);
    const rest = await collect(runs.resume$("r", answering({ interrupts: [events.at(-2)] })));
    expect(brief(rest)).toEqual([
      ...["run-start", "node-start b", "delta b", "node-end b", "run-end done"],
    ]);
    expect([rest[0].state.log, rest.at(-1).state.log]).toEqual([["a"], ["a", "b:yes"]]);
  });

  it("give the events of a plain run", async () => {
    const x = (state, ctx) => (ctx.emit("hm"), logs(state, ctx));
    const graph = sketch("a child>b", { child: graphOf("x", { x }) })
      .addConditionEdge("a", () => "child", { possibleTargets: ["child"] })
      .build();
    const timeless = async (events$) => (await collect(events$)).map((e) => ({ ...e, time: 0 }));
    const runs = durable(graph, { store: memoryStore() });
    expect(await timeless(runs.start$({}, { runId: "r" }))).toEqual(
      await timeless(graph.events$({}, { runId: "r" })),
    );
  });

  it("end a failed run with its event, then its error", async () => {
    const events = [];
    const { runs } = setUp("a", { a: failing() });
    const error = await failureOf(runs.start$({}).forEach((event) => events.push(event)));
    expect(events.at(-1)).toMatchObject({ type: "run-end", status: "failed", error });
  });

  it("cancel the run when the subscriber leaves", async () => {
    const slow = held();
    const { runs } = setUp("a>b", { b: slow.node });
    const subscription = runs.start$({}, { runId: "r" }).subscribe();
    await slow.reached;
    subscription.unsubscribe();
    expect(slow.signals[0].aborted).toBe(true);
    expect((await runs.get("r")).status).toBe("cancelled");
    slow.release();
    expect((await runs.resume("r")).state.log).toEqual(["a", "b"]);
  });

  it("leave a run paused when the subscriber leaves at its end", async () => {
    const { runs } = setUp("a", { a: asks });
    await lastValueFrom(runs.start$({}, { runId: "r" }).pipe(first((e) => e.type === "run-end")));
    expect((await runs.get("r")).status).toBe("paused");
  });
});

describe("get and list", () => {
  it("tell where each run stands", async () => {
    const slow = held();
    const b = (state, ctx) =>
      ({ ask: asks, fail: failing(), wait: slow.node, go: logs })[state.log[0]](state, ctx);
    const { runs, elsewhere } = setUp("a>b", { b }, { pollInterval: 600_000 });
    const start = (runId) => runs.start({ log: [runId] }, { runId }).catch(() => {});
    const [{ interrupts }] = [await start("ask"), await start("fail"), await start("go")];
    const waiting = start("wait");
    await slow.reached;

    const { get, list } = elsewhere();
    expect(await get("nobody")).toBeUndefined();
    expect(await get("ask")).toMatchObject({ status: "paused", interrupts, error: undefined });
    expect(await get("go")).toMatchObject({ status: "done", state: { log: ["go", "a", "b"] } });
    expect(await get("wait")).toMatchObject({ status: "running", state: { log: ["wait", "a"] } });
    expect((await get("fail")).error).toMatchObject({
      code: "NODE_FAILED",
      node: "b",
      cause: { name: "RangeError", message: "out of order" },
    });
    const ids = async (filter) => (await list(filter)).map(({ runId }) => runId);
    expect(await ids()).toEqual(["ask", "fail", "go", "wait"]);
    expect(await ids({ status: "failed" })).toEqual(["fail"]);
    expect(await ids({ after: "ask", limit: 2 })).toEqual(["fail", "go"]);
    slow.release();
    await waiting;
  });
});

describe("cancel and delete", () => {
  it.each([
    ["cancel", "here", "ABORTED", "cancelled"],
    ["cancel", "elsewhere", "ABORTED", "cancelled"],
    ["delete", "here", "UNKNOWN_RUN", undefined],
    ["delete", "elsewhere", "UNKNOWN_RUN", undefined],
  ])("%s stops a step that runs %s", async (method, where, code, status) => {
    const slow = held();
    const { runs, elsewhere, calls } = setUp("a>b>c", { b: slow.node });
    const stopped = failureOf(runs.start({}, { runId: "r" }));
    await slow.reached;
    await (where === "here" ? runs : elsewhere())[method]("r");
    expect((await stopped).code).toBe(code);
    expect(slow.signals[0].aborted).toBe(true);
    expect((await runs.get("r"))?.status).toBe(status);
    expect(calls).toEqual(["a", "b"]);
  });

  it("cancel reaches a run that has only just been started", async () => {
    const { runs } = setUp("a", { a: held().node });
    const stopped = failureOf(runs.start({}, { runId: "r" }));
    expect(await runs.cancel("r")).toBe(true);
    expect((await stopped).code).toBe("ABORTED");
  });

  it("cancel leaves a paused run resumable, and a finished one alone", async () => {
    const { runs } = setUp("a>b", { b: asks });
    const paused = await runs.start({}, { runId: "r" });
    expect([await runs.cancel("r"), await runs.cancel("r")]).toEqual([true, false]);
    expect((await runs.resume("r", answering(paused))).state.log).toEqual(["a", "b:yes"]);
    expect([await runs.cancel("r"), (await runs.get("r")).status]).toEqual([false, "done"]);
  });

  it("a signal cancels, and one that has aborted already stores nothing", async () => {
    const controller = new AbortController();
    const { runs } = setUp("a>b", { b: () => controller.abort() });
    for (const runId of ["r", "late"]) {
      const error = await failureOf(runs.start({}, { runId, signal: controller.signal }));
      expect(error.name).toBe("AbortError");
    }
    expect(await runs.list()).toMatchObject([{ runId: "r", status: "cancelled" }]);
  });

  it("delete frees the id", async () => {
    const { runs } = setUp("a");
    await runs.start({ log: ["first"] }, { runId: "r" });
    await runs.delete("r");
    expect((await runs.start({}, { runId: "r" })).state.log).toEqual(["a"]);
  });
});

describe("events$", () => {
  it("gives the past, then what another process commits", async () => {
    const slow = held();
    const { runs, elsewhere } = setUp("a>b", { b: slow.node });
    const live = collect(runs.start$({}, { runId: "r" }));
    await slow.reached;
    const followed = [];
    await elsewhere()
      .events$("r")
      .forEach((event) => {
        followed.push(event);
        if (event.type === "node-end") slow.release();
      });
    const timeless = (events) => events.map((event) => ({ ...event, time: 0 }));
    expect(timeless(followed)).toEqual(timeless(await live));
  });

  it("tells of retries, subgraphs, pauses and failures", async () => {
    const nodes = {
      a: [failing(), { retry: { count: 1 } }],
      child: graphOf("x", { x: asks }),
      z: failing(),
    };
    const { runs } = setUp("a>child>z", nodes);
    await failureOf(runs.resume("r", answering(await runs.start({}, { runId: "r" }))));
    expect(brief(await collect(runs.events$("r")))).toEqual([
      ...["run-start", "node-start a", "node-retry a", "delta a", "node-end a"],
      ...["node-start child", "node-start child/x", "interrupt child/x", "run-end paused"],
      ...["run-start", "node-start child/x", "delta child/x", "node-end child/x"],
      ...["node-start child", "node-end child", "node-start z", "node-error z", "run-end failed"],
    ]);
  });

  it("does not blame a failure on a step that was recovered from", async () => {
    const child = [graphOf("x", { x: failing() }), { onError: () => {} }];
    const { runs } = setUp("child>z", { child, z: failing() });
    await failureOf(runs.start({}, { runId: "r" }));
    const errors = (await collect(runs.events$("r"))).filter(({ type }) => type === "node-error");
    expect(brief(errors)).toEqual(["node-error child", "node-error z"]);
  });

  it("ends a run that was cancelled from outside with what it had committed", async () => {
    const slow = held();
    const { runs } = setUp("a>b", { b: slow.node });
    const stopped = failureOf(runs.start({}, { runId: "r" }));
    await slow.reached;
    await runs.cancel("r");
    const { state } = await stopped;
    expect(state).toEqual({ log: ["a"] });
    expect(await lastValueFrom(runs.events$("r"))).toMatchObject({
      status: "cancelled",
      state,
      error: { state },
    });
  });

  it("can be drawn", async () => {
    const { runs, graph } = setUp("a>b a>child", { b: asks, child: graphOf("x") });
    await runs.resume("r", answering(await runs.start({}, { runId: "r" })));
    const events = await collect(runs.events$("r"));
    const bars = barsOf(drawRun(graph, events)).map(({ title }) => title.split(/\W/)[0]);
    expect(bars.sort()).toEqual(["a", "b", "b", "child", "child"]);
    expect(drawRun(graph, events, { format: "html" })).toContain("b:yes");
  });
});
