import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { deskOn, isEventually, until } from "../desk-kit.js";
import { answering, asks, brief, dump, failing, failureOf, logs } from "../kit.js";

/** `openStore` gives an empty store. */
export function lockSuite(openStore) {
  const desk = async (...args) => deskOn(await openStore(), ...args);
  const answer = async (runs, runId) =>
    runs.answer(runId, answering(await runs.outcome(runId)).answers);
  const waits = async (store, runId) => (await store.get(runId)).awaitsLock === true;

  describe("a lock", () => {
    it.each([1, 3, 12])("lets %i go on at once, in order, with no poll", async (count) => {
      const begun = [];
      let inside = 0;
      let most = 0;
      async function work({ to }) {
        begun.push(to);
        most = Math.max(most, ++inside);
        await until(() => expect(most).toBeGreaterThanOrEqual(count));
        await sleep(2);
        inside--;
      }
      const { runs, open, errors } = await desk("work", { work });
      const both = [runs, open()];
      const ids = Array.from({ length: 30 }, (_, at) => `r${at}`);
      for (const [at, runId] of ids.entries())
        await both[at % 2].submit({ to: runId }, { runId, lock: { key: "k", count } });
      for (const runId of ids) expect((await runs.outcome(runId)).state.to).toBe(runId);
      expect([most, begun.length, errors]).toEqual([count, 30, []]);
      if (count === 1) expect(begun).toEqual(ids);
    });

    it("is kept through a pause, shares no state, and holds up no other key", async () => {
      const { runs, store } = await desk("ask", { ask: asks });
      await runs.start({ log: ["first"] }, { runId: "a", lock: "ann" });
      await runs.submit({}, { runId: "b", lock: "ann" });
      expect((await runs.start({}, { lock: "bob" })).status).toBe("paused");
      expect(await runs.get("b")).toMatchObject({ status: "queued", awaitsLock: true });
      expect(await runs.list({ lock: "ann" })).toMatchObject([{ runId: "a" }]);
      await answer(runs, "a");
      expect((await runs.outcome("b")).state.log).toEqual([]);
      expect(await waits(store, "b")).toBe(false);
    });

    it("makes start wait, and then runs with the caller's context and listener", async () => {
      const greet = (_, { context }) => ({ log: [String(context)] });
      const { runs, store } = await desk("ask>greet", { ask: asks, greet });
      await runs.start({}, { runId: "a", lock: "k" });
      const events = [];
      const onEvent = (event) => events.push(event);
      const second = runs.start({}, { runId: "b", lock: "k", context: "mine", onEvent });
      await until(async () => expect(await waits(store, "b")).toBe(true));
      await runs.cancel("a");
      const done = await runs.resume("b", { ...answering(await second), context: "mine" });
      expect(done.state.log).toEqual(["ask:yes", "mine"]);
      expect(brief(events).slice(0, 2)).toEqual(["run-start", "node-start ask"]);
    });

    it.each([
      ["is cancelled", (runs) => runs.cancel("a")],
      ["is deleted", (runs) => runs.delete("a")],
      ["loses its thread", (runs) => runs.thread("t").delete()],
      ["fails", (runs) => answer(runs, "a")],
    ])("passes on when its holder %s", async (_, end) => {
      const { runs } = await desk("ask>pay", { ask: asks, pay: failing() });
      await runs.start({}, { runId: "a", lock: "k", threadId: "t" });
      await runs.submit({}, { runId: "b", lock: "k" });
      await end(runs);
      await isEventually(runs, "b", "paused");
    });

    it("lets a waiter leave by a cancel or by its signal", async () => {
      const { runs, store, calls } = await desk("ask", { ask: asks });
      await runs.start({}, { runId: "a", lock: "k" });
      await runs.thread("t").send({}, { runId: "b", lock: "k" });
      const stop = new AbortController();
      const third = failureOf(runs.start({}, { runId: "c", lock: "k", signal: stop.signal }));
      await until(async () => expect(await waits(store, "c")).toBe(true));
      await runs.submit({}, { runId: "d", lock: "k" });
      expect(await runs.thread("t").cancel()).toBe(true);
      stop.abort();
      expect((await third).code).toBe("ABORTED");
      await runs.cancel("a");
      await isEventually(runs, "d", "paused");
      expect(calls).toEqual(["ask", "ask"]);
    });

    it("puts a resumed run at the back of the line, with its update stored", async () => {
      const pay = failing(1, (state, ctx) => (state.to === "a" ? logs : asks)(state, ctx));
      const { runs, open, store } = await desk("pay", { pay });
      await failureOf(runs.start({ to: "a" }, { runId: "a", lock: "k" }));
      await runs.start({ to: "b" }, { runId: "b", lock: "k" });
      await runs.submit({ to: "c" }, { runId: "c", lock: "k" });
      const caller = open();
      const resumed = failureOf(caller.resume("a", { update: { log: ["mended"] } }));
      await until(async () => expect(await waits(store, "a")).toBe(true));
      await caller.close();
      await resumed;
      await answer(runs, "b");
      await isEventually(runs, "c", "paused");
      expect(await waits(store, "a")).toBe(true);
      await answer(runs, "c");
      expect((await runs.outcome("a")).state.log).toEqual(["mended", "pay"]);
    });

    it("resumes a failed run at once if the lock is free, and once if asked twice", async () => {
      const { runs, calls } = await desk("pay", { pay: failing() });
      await failureOf(runs.start({}, { runId: "a", lock: "k" }));
      const both = await Promise.all([runs.resume("a"), runs.resume("a")]);
      expect(both.map(({ state }) => state.log)).toEqual([["pay"], ["pay"]]);
      expect(calls).toEqual(["pay", "pay"]);
    });

    it("refuses what is no lock, and stores nothing", async () => {
      const { runs, store } = await desk("a");
      const counts = [0, 1.5, Infinity, "2"].map((count) => ({ key: "k", count }));
      for (const lock of [
        "",
        7,
        null,
        "a\0",
        "x".repeat(513),
        {},
        { key: "k", max: 2 },
        ...counts,
      ]) {
        const error = await failureOf(runs.submit({}, { lock }));
        expect([error.code, error.message]).toEqual([
          "INVALID_OPTION",
          expect.stringContaining("submit(): lock must be"),
        ]);
      }
      expect(await dump(store)).toEqual([]);
    });
  });
}
