import { setTimeout as sleep } from "node:timers/promises";
import { Subject, lastValueFrom, switchMap, toArray } from "rxjs";
import { describe, expect, it, vi } from "vitest";
import { durable, memoryStore } from "rxfabric/durable";
import {
  answering,
  asks,
  brief,
  collect,
  failing,
  failureOf,
  graphOf,
  held,
  logs,
  setUp,
} from "../kit.js";

/** A store whose writes take a while to land, and as long again to be acknowledged. */
function slowStore(ms = 4) {
  const store = memoryStore();
  const slowly =
    (method) =>
    async (...args) => {
      await sleep(ms);
      return store[method](...args).finally(() => sleep(ms));
    };
  return { ...store, create: slowly("create"), append: slowly("append"), delete: slowly("delete") };
}

const STORES = [
  ["a quick store", memoryStore],
  ["a slow store", slowStore],
];

/** A run that asks, and then pays in an effect that lasts until it is released. */
async function paying(store, options = {}) {
  const payment = held();
  const pay = async (state, ctx) => {
    await ctx.interrupt("Pay?");
    return ctx.once("pay", () => payment.node(state, ctx));
  };
  const kit = setUp("pay>mail", { pay }, { store });
  const paused = await kit.runs.start({}, { runId: "r", ...options });
  return { ...kit, payment, paused, answers: answering(paused, { a: 1, b: 2 }) };
}

const PAID = { runId: "r", status: "done", state: { log: ["pay", "mail"] } };

describe.each(STORES)("on %s", (_, storeOf) => {
  describe("a resume that is sent twice", () => {
    it.each(["in the same tick", "during the payment", "as the payment ends", "afterwards"])(
      "%s pays once, and both get the outcome",
      async (when) => {
        const { runs, payment, answers, paused } = await paying(storeOf(), { threadId: "t" });
        const first = runs.resume("r", answers);
        if (when !== "in the same tick") await payment.reached;
        if (when === "as the payment ends" || when === "afterwards") payment.release();
        if (when === "afterwards") await first;
        const second = runs.resume("r", answering(paused, { b: 2, a: 1 }));
        await payment.reached;
        payment.release();
        expect(await Promise.all([first, second])).toEqual([PAID, PAID]);
        expect(payment.signals).toHaveLength(1);
      },
    );

    it("with an update applies that once", async () => {
      const { runs, payment, answers } = await paying(storeOf());
      const click = () => runs.resume("r", { ...answers, update: { log: ["edited"] } });
      const clicks = [click(), click()];
      payment.release();
      for (const { state } of await Promise.all(clicks))
        expect(state.log).toEqual(["edited", "pay", "mail"]);
    });

    it("at a breakpoint lifts only that one", async () => {
      const { runs } = setUp("a>b>c", {}, { store: storeOf(), pauseBefore: ["b", "c"] });
      await runs.start({}, { runId: "r" });
      for (const outcome of await Promise.all([runs.resume("r"), runs.resume("r")]))
        expect(outcome).toMatchObject({ status: "paused", interrupts: [{ node: "c" }] });
    });
  });

  describe("a call on a run that this process is running", () => {
    it("hears its events from a run-start on", async () => {
      const { runs, payment, answers } = await paying(storeOf());
      const first = runs.resume("r", answers);
      await payment.reached;
      const events = collect(runs.resume$("r"));
      await sleep(1);
      payment.release();
      expect(brief(await events)).toEqual([
        ...["run-start", "delta pay", "node-end pay"],
        ...["node-start mail", "delta mail", "node-end mail", "run-end done"],
      ]);
      await first;
    });

    it.each([
      ["UNKNOWN_INTERRUPT", ({ runs, paused }) => runs.resume("r", answering(paused, "other"))],
      ["RUN_EXISTS", ({ runs }) => runs.start({}, { runId: "r" })],
      ["ABORTED", ({ runs }) => runs.resume("r", { signal: AbortSignal.abort() })],
    ])("that is refused with %s leaves the run alone", async (code, call) => {
      const kit = await paying(storeOf());
      const first = kit.runs.resume("r", kit.answers);
      await kit.payment.reached;
      expect((await failureOf(call(kit))).code).toBe(code);
      kit.payment.release();
      expect(await first).toEqual(PAID);
    });

    it("joins it in the background too", async () => {
      const { node, reached, release, signals } = held();
      const { runs } = setUp("a", { a: node }, { store: storeOf() });
      const runId = await runs.submit({});
      await reached;
      const joined = runs.resume(runId);
      await sleep(1);
      release();
      expect([(await joined).state.log, signals.length]).toEqual([["a"], 1]);
      await runs.close();
    });
  });

  describe("a listener can at once", () => {
    it.each([
      ["resume", "runs"],
      ["answer", "runs"],
      ["answer", "other"],
    ])("%s a question, through %s", async (method, who) => {
      const { runs, elsewhere } = setUp("a>b", { a: asks, b: asks }, { store: storeOf() });
      const through = who === "runs" ? runs : elsewhere();
      const calls = [];
      const onEvent = ({ type, id, node }) => {
        if (type !== "interrupt" || node !== "a") return;
        const answers = { [id]: "yes" };
        calls.push(through[method]("r", method === "resume" ? { answers } : answers));
      };
      await runs.start({}, { runId: "r", onEvent });
      expect(await Promise.all(calls)).toHaveLength(1);
      expect(await runs.outcome("r")).toMatchObject({
        state: { log: ["a:yes"] },
        interrupts: [{ node: "b" }],
      });
      await Promise.all([runs.close(), through.close()]);
    });

    it("find in the store what each event announces", async () => {
      const { runs, elsewhere } = setUp("a>b", { b: asks }, { store: storeOf() });
      const other = elsewhere();
      const looks = {
        "run-start": () => other.get("r").then(Boolean),
        "node-end": async ({ stepId }) =>
          (await other.history("r")).some((step) => step.stepId === stepId),
        interrupt: async ({ id }) => (await other.get("r")).interrupts[0]?.id === id,
        "run-end": async ({ status }) => (await other.get("r")).status === status,
      };
      const found = [];
      const onEvent = (event) => event.type in looks && found.push(looks[event.type](event));
      await runs.start({}, { runId: "r", onEvent });
      expect(await Promise.all(found)).toEqual([true, true, true, true]);
    });

    it("start the thread's next turn at a run-end", async () => {
      const { runs } = setUp("a", {}, { store: storeOf() });
      let next;
      const onEvent = ({ type }) =>
        type === "run-end" && (next = runs.start({}, { threadId: "t" }));
      await runs.start({}, { threadId: "t", onEvent });
      expect((await next).state.log).toEqual(["a", "a"]);
    });
  });

  describe("a call on what this process is letting go waits:", () => {
    it.each([0, 2, 6, 10, 25])("switchMap, with inputs %d ms apart", async (gap) => {
      const a = (state, ctx) =>
        state.log.at(-1) === "3" ? logs(state, ctx) : new Promise(() => {});
      const { runs } = setUp("a", { a }, { store: storeOf() });
      const text$ = new Subject();
      const turn$ = (text) => runs.start$({ log: [text] }, { threadId: "t" });
      const events = lastValueFrom(text$.pipe(switchMap(turn$), toArray()));
      for (const text of ["1", "2", "3"]) {
        text$.next(text);
        if (gap > 0) await sleep(gap);
      }
      text$.complete();
      expect((await events).at(-1)).toMatchObject({ status: "done", state: { log: ["3", "a"] } });
    });

    it.each(["cancel", "delete"])("a start after a %s that was not awaited", async (method) => {
      const { runs } = await paying(storeOf(), { threadId: "t" });
      const gone = runs[method]("r");
      const next = await runs.start({}, { threadId: "t" });
      expect(next.interrupts).toMatchObject([{ value: "Pay?" }]);
      await gone;
    });

    it("a resume after an abort", async () => {
      const { node, reached, release } = held();
      const { runs } = setUp("a", { a: node }, { store: storeOf() });
      const controller = new AbortController();
      const first = failureOf(runs.start({}, { runId: "r", signal: controller.signal }));
      await reached;
      controller.abort();
      release();
      expect((await runs.resume("r")).state.log).toEqual(["a"]);
      expect((await first).code).toBe("ABORTED");
    });

    it.each([
      ["cancel", "ABORTED"],
      ["delete", "UNKNOWN_RUN"],
    ])("a %s right after a resume on a thread", async (method, code) => {
      const { runs, answers } = await paying(storeOf(), { threadId: "t" });
      const resumed = failureOf(runs.resume("r", answers));
      await runs[method]("r");
      expect((await resumed).code).toBe(code);
    });
  });
});

it("a context function can read the run and the thread that it is asked about", async () => {
  const context = async ({ runId, threadId }) => [
    (await runs.get(runId)).status,
    String((await runs.thread(threadId).state())?.log.length ?? 0),
  ];
  const a = failing(1, (_, ctx) => ({ log: ctx.context }));
  const runs = durable(graphOf("a", { a }), { store: memoryStore(), context });
  await failureOf(runs.start({}, { runId: "r", threadId: "t" }));
  expect((await runs.resume("r")).state.log).toEqual(["running", "0"]);
  expect((await runs.start({}, { threadId: "t" })).state.log.slice(2)).toEqual(["running", "2"]);
});

describe("when one id has had two runs", () => {
  async function replaced(pollInterval) {
    const { node, reached } = held();
    const { store, graph, runs } = setUp("a>b", { b: node });
    const first = failureOf(runs.start({ log: ["old"] }, { runId: "r" }));
    await reached;
    const reader = durable(graph, { store, pollInterval });
    const seen = [];
    const followed = reader.events$("r").forEach((event) => void seen.push(event));
    await vi.waitFor(() => expect(brief(seen)).toContain("node-end a"), { interval: 1 });
    await runs.delete("r");
    await first;
    await durable(graphOf("a>b>c>d"), { store }).start({ log: ["new"] }, { runId: "r" });
    return { seen, followed, reader, store };
  }

  it("a follower of the first gets UNKNOWN_RUN, and nothing of the second", async () => {
    const { seen, followed } = await replaced(100);
    expect((await failureOf(followed)).code).toBe("UNKNOWN_RUN");
    expect(brief(seen)).toEqual(["run-start", "node-start a", "delta a", "node-end a"]);
  });

  it("a follower who comes after that gets the second alone", async () => {
    const { followed, reader } = await replaced(60_000);
    const first = await new Promise((resolve) => {
      reader.events$("r").subscribe({ next: resolve, error: () => {} });
    });
    expect(first.state.log).toEqual(["new"]);
    await Promise.all([failureOf(followed), reader.close()]);
  });

  it.each([
    ["get", undefined],
    ["history", "UNKNOWN_RUN"],
    ["resume", "UNKNOWN_RUN"],
    ["outcome", "UNKNOWN_RUN"],
  ])("%s does not join the record of one to the journal of the other", async (method, expected) => {
    const { store, graph, runs } = setUp("a");
    await runs.start({ log: ["old"] }, { runId: "r" });
    async function read(...args) {
      await runs.delete("r");
      await runs.start({ log: ["new"] }, { runId: "r" });
      return store.read(...args);
    }
    const reader = durable(graph, { store: { ...store, read } });
    expect(await reader[method]("r").catch(({ code }) => code)).toBe(expected);
  });
});

it.each(["running", "paused", "failed"])(
  "a finished run whose record says %s is damaged",
  async (status) => {
    const { store, graph, runs } = setUp("a");
    await runs.start({}, { runId: "r" });
    const get = async (runId) => ({ ...(await store.get(runId)), status });
    const reader = durable(graph, { store: { ...store, get } });
    for (const call of [
      () => reader.get("r"),
      () => reader.resume("r"),
      () => collect(reader.events$("r")),
    ])
      expect((await failureOf(call())).code).toBe("DAMAGED_JOURNAL");
  },
);
