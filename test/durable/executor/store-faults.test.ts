import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { memoryStore } from "rxfabric/durable";
import { deskOn, isEventually, until } from "../desk-kit.js";
import { answering, asks, failureOf, held, logs } from "../kit.js";

/** The same store, each of whose calls is made by `around(name, call)`. */
const through = (store, around) =>
  Object.fromEntries(
    Object.entries(store).map(([name, method]) => [
      name,
      ["publish", "listen"].includes(name)
        ? method
        : (...args) => around(name, () => method(...args)),
    ]),
  );

/** Plays a scene once for each of its first store calls, which fails before or after it has acted. */
async function withEachCallFailing(count, edges, nodes, scene) {
  const play = async (nth, hasActed) => {
    let made = 0;
    const store = memoryStore();
    const flaky = through(store, async (_, call) => {
      if (made++ !== nth) return call();
      if (hasActed) await call();
      throw new Error("blip");
    });
    const desk = deskOn(store, edges, nodes);
    await scene({ ...desk, flaky: desk.open({ store: flaky, lease: 2000 }) }).catch((error) => {
      throw new Error(`With call ${nth} failing, having acted: ${hasActed}`, { cause: error });
    });
  };
  const cases = Array.from({ length: count }, (_, nth) => [play(nth, false), play(nth, true)]);
  await Promise.all(cases.flat());
}

describe("whichever call of the store fails once, and with no work(),", () => {
  it("every turn that was acknowledged runs, and once", async () => {
    const a = (state, ctx) => sleep(50).then(() => logs(state, ctx));
    await withEachCallFailing(40, "a", { a }, async ({ runs, flaky, calls }) => {
      const send = () =>
        flaky
          .thread("t")
          .send({})
          .catch(() => []);
      const ids = [await send(), await send()].flat();
      for (const runId of ids) await isEventually(runs, runId, "done");
      expect(calls).toHaveLength(ids.length);
    });
  });

  it("a start either runs, or leaves its thread free", async () => {
    await withEachCallFailing(12, "a", {}, async ({ flaky, calls }) => {
      const start = () => flaky.start({}, { threadId: "t" });
      expect([(await start().catch(start)).status, calls]).toEqual(["done", ["a"]]);
    });
  });

  it("a resume either runs, or can be made again", async () => {
    await withEachCallFailing(16, "a>b", { a: asks }, async ({ runs, flaky, store, calls }) => {
      const answers = answering(await runs.start({}, { runId: "r" }));
      const resume = () => flaky.resume("r", answers);
      expect([(await resume().catch(resume)).status, calls]).toEqual(["done", ["a", "a", "b"]]);
      expect((await store.get("r")).fence).toBe(2);
    });
  });
});

describe("a claim that fails", () => {
  it("does not make a process take a run from itself", async () => {
    let claims = 0;
    const store = through(memoryStore(), async (name, call) => {
      if (name !== "claim") return call();
      if (++claims === 1) throw new Error("blip");
      await sleep(claims > 2 ? 100 : 0);
      // The poll's claim is still on its way back when the first is tried again.
      return call().finally(() => sleep(claims === 2 ? 1200 : 0));
    });
    const a = (state, ctx) => sleep(1500).then(() => logs(state, ctx));
    const { runs, calls } = deskOn(store, "a", { a });
    runs.work();
    await runs.outcome(await runs.submit({}));
    expect(calls).toEqual(["a"]);
  });

  it("again and again is tried at each poll, and no more often", async () => {
    const counts = { claim: 0 };
    const store = through(memoryStore(), async (name, call) => {
      await setImmediate();
      if (name !== "claim") return call();
      counts.claim++;
      throw new Error("read only");
    });
    const { open } = deskOn(store, "a");
    const front = open({ background: false });
    await Promise.all([front.submit({}), front.submit({})]);
    open({ pollInterval: 600_000 }).work({ concurrency: 2 });
    await until(() => expect(counts.claim).toBeGreaterThan(0));
    await sleep(100);
    expect(counts.claim).toBeLessThan(5);
  });
});

describe("while a claimed run's journal is being read,", () => {
  async function claimedSlowly(nodes, slowReads) {
    const [reading, claiming] = [held(), held()];
    let toHold = 0;
    const store = through(memoryStore(), async (name, call) => {
      if (name === "claim") await claiming.node({}, {});
      const result = await call();
      if (name === "read" && toHold-- > 0) await reading.node({}, {});
      return result;
    });
    const desk = deskOn(store, "a>b", nodes);
    await desk.runs.answer("r", answering(await desk.runs.start({}, { runId: "r" })).answers);
    await claiming.reached;
    toHold = slowReads;
    return { ...desk, reading, claiming };
  }

  it("a cancel keeps its next node from starting", async () => {
    const { runs, calls, reading, claiming } = await claimedSlowly({ a: asks }, 1);
    claiming.release();
    await reading.reached;
    expect(await runs.cancel("r")).toBe(true);
    reading.release();
    await runs.close();
    expect(calls).toEqual(["a"]);
  });

  it("a resume that found it paused joins it, and holds up no later call", async () => {
    const b = async (_, { runId }) => ({ log: [(await desk.runs.get(runId)).status] });
    const desk = await claimedSlowly({ a: asks, b }, 2);
    const resumed = desk.runs.resume("r");
    await desk.reading.reached;
    desk.claiming.release();
    await until(() => expect(desk.reading.signals).toHaveLength(2));
    desk.reading.release();
    expect((await resumed).state.log).toEqual(["a:yes", "running"]);
  });
});

describe("close()", () => {
  it("keeps to its timeout while the store is down", async () => {
    let isDown = false;
    const store = through(memoryStore(), async (name, call) => {
      if (isDown) throw new Error("down");
      isDown = name === "claim";
      return call();
    });
    const runs = deskOn(store, "a").open({ lease: 3_600_000 });
    await runs.submit({});
    await until(() => expect(isDown).toBe(true));
    await expect(runs.close({ timeout: 10 })).resolves.toBeUndefined();
  });

  it("does not abort what a later work() has begun", async () => {
    const slow = held();
    const { runs } = deskOn(memoryStore(), "a", { a: slow.node });
    const first = failureOf(runs.start({}));
    await slow.reached;
    const closed = runs.close({ timeout: 100 });
    runs.work();
    const second = runs.start({});
    await Promise.all([first, closed]);
    slow.release();
    expect((await second).status).toBe("done");
  });

  it("gives each waiting call an error of its own", async () => {
    const { runs } = deskOn(memoryStore(), "a", { a: asks });
    await runs.start({}, { threadId: "t" });
    const inLine = (runId) =>
      failureOf(runs.start({}, { runId, threadId: "t", ifBusy: "enqueue" }));
    const errors = Promise.all(["1", "2"].map(inLine));
    await runs.get("2");
    await runs.close();
    expect((await errors).map(({ runId }) => runId)).toEqual(["1", "2"]);
  });
});

it("a long step of a run that has crashed twice does not keep others like it waiting", async () => {
  const { open, store, calls } = deskOn(memoryStore(), "a", { a: held().node });
  const front = open({ background: false });
  const runIds = [await front.submit({}), await front.submit({})];
  for (const owner of ["x", "y"])
    await store.claim({ runIds, lease: { owner, length: 0 }, recover: true, now: Date.now() });
  const runs = open({ lease: 300 });
  runs.work();
  await until(() => expect(calls).toHaveLength(2));
  await runs.close({ timeout: 0 });
});

it("a notice that a cancel leaves untaken is reported once", async () => {
  const slow = held();
  const { runs, errors } = deskOn(memoryStore(), "a", { a: slow.node });
  for (const keepPartial of [false, true]) {
    const runId = await runs.thread("t").send({}, { keepPartial });
    await isEventually(runs, runId, "running");
    await runs.notify(runId, "paid");
    await runs.cancel(runId);
  }
  await runs.close();
  expect(errors.map(({ code }) => code)).toEqual(["RUN_ENDED", "RUN_ENDED"]);
});
