import { EMPTY, NEVER, Subject, concat, of, throwError } from "rxjs";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { chain, failureOf, fanOut, logs, parallel, recording, throws } from "../kit.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const boom = new Error("boom");
const sleep = (ms, value?) => new Promise((resolve) => setTimeout(resolve, ms, value));
const asks = async (_, { interrupt, node }) => ({ log: [await interrupt(node)] });
const echo = ({ value }) => `${value}!`;
const echoAfter = (ms) => (question) => sleep(ms, echo(question));

/** Runs to the end on the fake clock. Gives the state or the error, and how long that took. */
async function play(graph, options) {
  const start = Date.now();
  let outcome;
  const keep = (key) => (value) => (outcome = { [key]: value, took: Date.now() - start });
  graph.run({}, options).then(keep("state"), keep("error"));
  await vi.runAllTimersAsync();
  return outcome;
}

/** Counts the work that is under way at once. */
function gauge() {
  let now = 0;
  const meter = {
    peak: 0,
    async work(ms) {
      meter.peak = Math.max(meter.peak, ++now);
      await sleep(ms);
      now--;
    },
  };
  return meter;
}

describe("an interrupt that is answered in place", () => {
  it.each([
    ["a value", () => "yes"],
    ["a promise", async () => "yes"],
    ["an Observable's first value", () => concat(of("yes", "no"), NEVER)],
  ])("takes %s, and the node does not start over", async (_, answer) => {
    const [a, onInterrupt, { onEvent, of }] = [vi.fn(asks), vi.fn(answer), recording()];
    expect((await chain({ a }).run({}, { onInterrupt, onEvent })).log).toEqual(["yes"]);
    expect(a).toHaveBeenCalledOnce();
    expect(onInterrupt.mock.calls).toEqual([
      [{ id: of("interrupt")[0].id, node: "a", value: "a" }],
    ]);
  });

  it.each([[undefined], [false], [["a", "list"]]])("takes %j as an answer", async (answer) => {
    let got = "nothing";
    const a = async (_, { interrupt }) => void (got = await interrupt());
    await chain({ a }).run({}, { onInterrupt: () => answer });
    expect(got).toBe(answer);
  });

  it.each([
    ["is absent", undefined],
    ["throws", throws(boom)],
    ["rejects", () => Promise.reject(boom)],
    ["errors", () => throwError(() => boom)],
    ["completes without a value", () => EMPTY],
  ])("fails the run past catch, retry and onError when onInterrupt %s", async (_, onInterrupt) => {
    const rescue = vi.fn();
    const options = { retry: { count: 1, when: rescue }, onError: rescue };
    const child = chain({ x: [(state, ctx) => asks(state, ctx).catch(rescue), options] });
    const error = await failureOf(
      chain({ a: logs, child: [child, options] }).run({}, { onInterrupt }),
    );
    expect(error).toMatchObject({
      code: "UNANSWERED_INTERRUPT",
      node: "x",
      path: ["child"],
      state: { log: ["a"] },
    });
    expect(rescue).not.toHaveBeenCalled();
  });

  it("has an id of its own, the same in every run", async () => {
    const w = async (_, { interrupt }) => void (await Promise.all([interrupt(), interrupt()]));
    const graph = fanOut(2, chain({ w }));
    const ids = [];
    for (const ms of [() => 1, () => 9 - ids.length]) {
      await play(graph, { onInterrupt: ({ id }) => (ids.push(id), sleep(ms())) });
    }
    expect([ids.length, new Set(ids).size]).toEqual([8, 4]);
  });

  it("pauses only its own branch, and holds no place under a cap", async () => {
    const graph = parallel({ asks, other: () => sleep(30, { title: "done" }) }, { concurrency: 1 });
    expect(await play(graph, { onInterrupt: echoAfter(50) })).toMatchObject({
      took: 50,
      state: { title: "done" },
    });
  });

  it("waits for a place again after its answer", async () => {
    const meter = gauge();
    const w = async (_, { interrupt }) => {
      await meter.work(5);
      await Promise.all([interrupt(), interrupt()]);
      await meter.work(5);
      return { total: 1 };
    };
    const { state } = await play(fanOut(6, w, { concurrency: 2 }), { onInterrupt: echoAfter(1) });
    expect([state.total, meter.peak]).toEqual([6, 2]);
  });

  it.each([
    ["a retry", () => ({ retry: { count: 1 } })],
    ["onError", (work) => ({ onError: work })],
  ])(
    "gives %s a place of its own when the attempt fails with a question open",
    async (_, optionsFor) => {
      const meter = gauge();
      const work = () => meter.work(10);
      const a = (_, { interrupt, attempt }) =>
        attempt > 1 ? work() : Promise.race([interrupt(), sleep(1).then(throws(boom))]);
      const graph = parallel({ a: [a, optionsFor(work)], b: work }, { concurrency: 1 });
      expect(await play(graph, { onInterrupt: () => NEVER })).toMatchObject({
        took: 20,
        state: {},
      });
      expect(meter.peak).toBe(1);
    },
  );

  it("stops every timeout around it, which then goes on with what was left", async () => {
    const asksBetween = (ms) => async (state, ctx) => {
      await sleep(6);
      await asks(state, ctx);
      await sleep(ms);
    };
    const timeouts = [
      (x) => chain({ x: [x, { timeout: 10 }] }),
      (x) => chain({ x }, { timeout: 10 }),
      (x) => chain({ child: [chain({ x }), { timeout: 10 }] }),
      (x) => chain({ child: chain({ x }, { timeout: 10 }) }),
    ];
    for (const around of timeouts) {
      const options = { onInterrupt: echoAfter(100) };
      expect(await play(around(asksBetween(3)), options)).toMatchObject({ took: 109, state: {} });
      expect(await play(around(asksBetween(5)), options)).toMatchObject({
        took: 110,
        error: { code: "TIMEOUT" },
      });
    }
  });

  it("keeps the run's timeout stopped until the last of several answers", async () => {
    const onInterrupt = (question) => echoAfter(question.node === "b" ? 200 : 100)(question);
    const outcome = await play(parallel({ b: asks, c: asks }, { timeout: 10 }), { onInterrupt });
    expect(outcome).toMatchObject({ took: 200, state: { log: ["b!", "c!"] } });
  });

  it("lets a node go on with one answer while another question is open", async () => {
    const open$ = new Subject();
    const a = async (_, { interrupt }) => ({
      log: [await Promise.race([interrupt("slow"), interrupt("fast")])],
    });
    const onInterrupt = (question) => (question.value === "slow" ? open$ : echoAfter(5)(question));
    const outcome = await play(chain({ a, b: logs }, { concurrency: 1, timeout: 99 }), {
      onInterrupt,
    });
    expect(outcome).toMatchObject({ took: 5, state: { log: ["fast!", "b"] } });
    expect(open$.observed).toBe(false);
  });

  it("is withdrawn by a cancellation, which leaves no timer", () => {
    const answers$ = new Subject();
    const graph = chain({ a: [asks, { timeout: 10 }] }, { timeout: 10 });
    const subscription = graph.run$({}, { onInterrupt: () => answers$ }).subscribe();
    expect(answers$.observed).toBe(true);
    subscription.unsubscribe();
    expect([answers$.observed, vi.getTimerCount()]).toEqual([false, 0]);
  });

  it("is not asked again by a retry, of the node or of a subgraph around it", async () => {
    for (const place of [(x) => x, (x) => chain({ inner: chain({ x }) })]) {
      let failures = 2;
      const x = async (state, ctx) => {
        const delta = await asks(state, ctx);
        if (failures-- > 0) throw boom;
        return delta;
      };
      const onInterrupt = vi.fn(echo);
      const state = await chain({ x: [place(x), { retry: { count: 2 } }] }).run(
        {},
        { onInterrupt },
      );
      expect(state.log).toEqual(["x!"]);
      expect(onInterrupt).toHaveBeenCalledOnce();
    }
  });

  it("in onError is a new question", async () => {
    const a = (state, ctx) => asks(state, ctx).then(throws(boom));
    const onError = async (_error, _state, { interrupt }) => ({
      log: [await interrupt("give up")],
    });
    expect((await chain({ a: [a, { onError }] }).run({}, { onInterrupt: echo })).log).toEqual([
      "give up!",
    ]);
  });
});

describe("once", () => {
  const retried = (a, options = {}) => chain({ a: [a, { retry: { count: 2 }, ...options }] });

  it("keeps a result over retries, by key", async () => {
    let charges = 0;
    const a = async (_, { once, attempt }) => {
      const log = [
        await once("x", () => `x${++charges}`),
        await once("y", async () => `y${++charges}`),
      ];
      if (attempt < 3) throw boom;
      return { log };
    };
    expect((await retried(a).run({})).log).toEqual(["x1", "y2"]);
  });

  it("keeps a result over retries of a subgraph, for each inner step apart", async () => {
    const charge = vi.fn(() => 1);
    let failures = 1;
    const pay = async (_, { once }) => ({ total: await once("charge", charge) });
    const child = chain({
      items: fanOut(2, pay),
      check: () => (failures-- > 0 ? Promise.reject(boom) : {}),
    });
    expect((await retried(child).run({})).total).toBe(2);
    expect(charge).toHaveBeenCalledTimes(2);
  });

  it("belongs to one step of one run", async () => {
    const charge = vi.fn();
    const graph = fanOut(2, (_, { once }) => once("charge", charge));
    await Promise.all([graph.run({}), graph.run({})]);
    expect(charge).toHaveBeenCalledTimes(4);
  });

  it("does not keep a failure", async () => {
    const charge = vi.fn().mockRejectedValueOnce(boom).mockResolvedValue({ total: 1 });
    expect((await retried((_, { once }) => once("charge", charge)).run({})).total).toBe(1);
  });

  it("waits for an effect that a timed-out attempt has left running", async () => {
    const charge = vi.fn(() => sleep(15, { total: 1 }));
    const outcome = await play(retried((_, { once }) => once("charge", charge), { timeout: 10 }));
    expect(outcome).toMatchObject({ took: 15, state: { total: 1 } });
    expect(charge).toHaveBeenCalledOnce();
  });

  it("runs the effect anew if the one that was left running fails", async () => {
    const untilAborted = (signal) =>
      new Promise((_, reject) => signal.addEventListener("abort", reject));
    const a = (_, { once, signal, attempt }) =>
      once("charge", () => (attempt === 1 ? untilAborted(signal) : { total: attempt }));
    expect(await play(retried(a, { timeout: 10 }))).toMatchObject({ state: { total: 2 } });
  });

  it("keeps later answers in their places when it skips a question", async () => {
    const a = async (_, { once, interrupt, attempt }) => {
      const log = [await once("ask", () => interrupt("first")), await interrupt("second")];
      if (attempt === 1) throw boom;
      return { log };
    };
    expect((await retried(a).run({}, { onInterrupt: echo })).log).toEqual(["first!", "second!"]);
  });

  it("starts nothing for a step that has been cancelled", async () => {
    const charge = vi.fn();
    const a = (_, { once }) => sleep(5).then(() => once("charge", charge));
    expect((await play(chain({ a }), { timeout: 1 })).error.code).toBe("TIMEOUT");
    expect(charge).not.toHaveBeenCalled();
  });

  it("refuses a call without a key", async () => {
    const error = await failureOf(chain({ a: (_, { once }) => once(() => {}) }).run({}));
    expect(error.message).toContain("once() takes a string and a function");
  });
});
