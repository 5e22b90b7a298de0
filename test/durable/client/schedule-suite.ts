import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { durable } from "rxfabric/durable";
import { deskOn, isEventually, until } from "../desk-kit.js";
import { asks, failing, failureOf, graphOf, sketch } from "../kit.js";

const DAY = 86_400_000;

/** Stops the date at a time, for this test. Timers stay real. */
function setDate(time) {
  if (!vi.isFakeTimers()) vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  vi.setSystemTime(new Date(time));
}

/** `openStore` gives an empty store. */
export function scheduleSuite(openStore) {
  const desk = async (...args) => deskOn(await openStore(), ...args);
  const ticksIn = async (store) => (await store.list({})).map(({ metadata }) => metadata.tick);
  const daily = { cron: "0 7 * * *" };

  /** Has each process look at the schedules at that time, until the one tick has been dealt with. */
  async function reach(time, ...processes) {
    setDate(time);
    for (const runs of processes) runs.work();
    await until(async () => {
      expect((await processes[0].schedules())[0].nextAt).toBeGreaterThan(Date.now());
      expect(await processes[0].list({ status: "queued" })).toEqual([]);
      expect(await processes[0].list({ status: "running" })).toEqual([]);
    });
  }

  describe("a schedule", () => {
    it("makes one run for each tick in three processes, with its input and options", async () => {
      const { runs, open, store, errors } = await desk("a");
      const all = [runs, open(), open()];
      const input = { log: ["given"] };
      setDate("2030-01-01T00:00Z");
      const options = { ...daily, input, lock: "k", metadata: { team: "x" } };
      const stored = Promise.all(all.map((each) => each.schedule("digest", options)));
      input.log[0] = "changed";
      await stored;
      const days = [1, 2, 3].map((day) => `2030-01-0${day}T07:00:00.000Z`);
      for (const day of days) await reach(day, ...all);
      expect(await ticksIn(store)).toEqual(days);

      const [schedule] = await runs.schedules();
      const times = { lastAt: Date.parse(days[2]), nextAt: Date.parse(days[2]) + DAY };
      expect(schedule).toMatchObject({ name: "digest", ...daily, timeZone: "UTC", ...times });
      expect(await runs.get(schedule.lastRunId)).toMatchObject({
        state: { log: ["given", "a"] },
        lock: { key: "k" },
        metadata: { schedule: "digest", team: "x" },
      });
      expect(errors).toEqual([]);
    });

    it("ticks by itself when its time comes, and no more once it is removed", async () => {
      const { runs, store } = await desk("a");
      runs.work();
      await runs.schedule("beat", { cron: "* * * * * *" });
      await until(async () => expect((await ticksIn(store)).length).toBeGreaterThanOrEqual(2));
      for (const { createdAt, metadata } of await store.list({}))
        expect(createdAt).toBeGreaterThanOrEqual(Date.parse(metadata.tick));
      expect([await runs.unschedule("beat"), await runs.unschedule("beat")]).toEqual([true, false]);
      const before = await ticksIn(store);
      await sleep(1100);
      expect([await ticksIn(store), await runs.schedules()]).toEqual([before, []]);
    });

    it("skips a tick while its last run is unfinished, and outlasts a failure", async () => {
      const { runs, store } = await desk("a", { a: failing(1, asks) });
      setDate("2030-01-01T00:00Z");
      await runs.schedule("s", daily);
      for (const day of [1, 2, 3]) await reach(`2030-01-0${day}T07:00Z`, runs);
      expect((await store.list({})).map(({ status }) => status)).toEqual(["failed", "paused"]);
      await runs.delete((await runs.schedules())[0].lastRunId);
      await reach("2030-01-04T07:00Z", runs);
      expect((await ticksIn(store)).map((tick) => tick.slice(8, 10))).toEqual(["01", "04"]);
    });

    it("catches up with one run after downtime, though each start sets it again", async () => {
      const { runs, store } = await desk("a");
      setDate("2030-01-01T00:00Z");
      await runs.schedule("s", daily);
      setDate("2031-06-15T12:00Z");
      await runs.schedule("s", daily);
      await reach("2031-06-15T12:00Z", runs);
      await runs.schedule("s", daily);
      await reach("2031-06-15T12:01Z", runs);
      expect(await ticksIn(store)).toEqual(["2031-06-15T07:00:00.000Z"]);
    });

    it("is replaced by the same name, keeps its last tick, and makes up no earlier one", async () => {
      const { runs } = await desk("a");
      setDate("2030-01-01T00:00Z");
      await runs.schedule("s", daily);
      await reach("2030-01-01T12:00Z", runs);
      const [{ lastAt, lastRunId }] = await runs.schedules();
      await runs.schedule("s", { cron: "0 8 * * *", input: { to: "new" } });
      const nextAt = Date.parse("2030-01-02T08:00Z");
      expect(await runs.schedules()).toMatchObject([
        { lastAt, lastRunId, nextAt, input: { to: "new" } },
      ]);
    });

    it("makes one run a day across both changes of daylight saving", async () => {
      const { runs, store } = await desk("a");
      for (const start of ["2030-03-30T00:00Z", "2030-10-26T00:00Z"]) {
        setDate(start);
        await runs.schedule("s", { cron: "30 1 * * *", timeZone: "Europe/Lisbon" });
        for (let day = 0; day < 3; day++) await reach((await runs.schedules())[0].nextAt, runs);
        await runs.unschedule("s");
      }
      expect((await ticksIn(store)).map((tick) => tick.slice(5, 16))).toEqual([
        ...["03-30T01:30", "03-31T01:00", "04-01T00:30"],
        ...["10-26T00:30", "10-27T00:30", "10-28T01:30"],
      ]);
    });

    it("carries a thread's state from tick to tick", async () => {
      const { runs } = await desk("a");
      setDate("2030-01-01T00:00Z");
      await runs.schedule("s", { ...daily, threadId: "t" });
      for (const day of [1, 2]) await reach(`2030-01-0${day}T07:00Z`, runs);
      expect((await runs.thread("t").state()).log).toEqual(["a", "a"]);
    });

    it("is its own graph's, and follows the order of calls that are not awaited", async () => {
      const { runs, store } = await desk("a");
      void runs.schedule("b", daily);
      void runs.schedule("gone", daily);
      void runs.unschedule("gone");
      void runs.schedule("a", daily);
      expect((await runs.schedules()).map(({ name }) => name)).toEqual(["a", "b"]);
      const other = durable(sketch("a").build({ name: "other" }), { store });
      expect([await other.schedules(), await other.unschedule("a")]).toEqual([[], false]);
    });

    it("that is damaged holds up no other, and is mended by setting it", async () => {
      const { runs, store, errors } = await desk("a");
      setDate("2030-01-01T00:00Z");
      await runs.schedule("sound", daily);
      const next = { text: "rubbish", dueAt: 1 };
      await store.writeSchedule({ scope: "graph desk", name: "bad", expect: null, next });
      setDate("2030-01-01T07:00Z");
      runs.work();
      await until(async () =>
        expect([(await ticksIn(store)).length, errors.length]).toEqual([1, 1]),
      );
      expect(errors[0].message).toContain('Schedule "bad" is damaged');
      await runs.schedule("bad", daily);
      expect((await runs.schedules()).map(({ name }) => name)).toEqual(["bad", "sound"]);
    });

    it("refuses bad input, names the option, and stores nothing", async () => {
      const { runs, store } = await desk("a");
      for (const [options, code, words] of [
        [{ cron: "every day" }, "INVALID_OPTION", "cron must be"],
        [{}, "INVALID_OPTION", "cron must be"],
        [{ ...daily, timeZone: "Europe/Atlantis" }, "INVALID_OPTION", "timeZone must be"],
        [{ ...daily, timezone: "UTC" }, "INVALID_OPTION", 'Did you mean "timeZone"'],
        [{ ...daily, runId: "r" }, "INVALID_OPTION", '"runId"'],
        [{ ...daily, lock: 1 }, "INVALID_OPTION", "lock must be"],
        [{ ...daily, input: { log: 1 } }, "INVALID_UPDATE", "log"],
      ]) {
        const error = await failureOf(runs.schedule("s", options));
        expect([error.code, error.message]).toEqual([code, expect.stringContaining(words)]);
      }
      expect((await failureOf(runs.schedule("", daily))).message).toContain("schedule's name");
      const unnamed = durable(graphOf("a"), { store });
      expect((await failureOf(unnamed.schedule("s", daily))).message).toContain("needs a name");
      expect(await runs.schedules()).toEqual([]);
    });
  });

  describe("retain", () => {
    const idsIn = async (store) => (await store.list({})).map(({ runId }) => runId);

    it("deletes the graph's runs of each status once they are old, and no others", async () => {
      const step = (state, ctx) => ({ failed: failing(), paused: asks })[state.to]?.(state, ctx);
      const { runs, open, store, errors } = await desk("step", { step });
      for (const to of ["done", "failed", "paused"])
        await runs.start({ to }, { runId: to }).catch(() => {});
      await runs.cancel((await runs.start({ to: "paused" }, { runId: "cancelled" })).runId);
      await durable(sketch("a").build({ name: "other" }), { store }).start({}, { runId: "other" });
      const retaining = open({ retain: { done: DAY, failed: 3 * DAY } });

      setDate(Date.now() + 2 * DAY);
      retaining.work();
      await until(async () => expect(await idsIn(store)).not.toContain("done"));
      await sleep(30);
      expect(await idsIn(store)).toEqual(["failed", "paused", "cancelled", "other"]);
      setDate(Date.now() + 1000 * DAY);
      retaining.work();
      await until(async () => expect(await idsIn(store)).toEqual(["paused", "cancelled", "other"]));
      expect(errors).toEqual([]);
    });

    it.each(["it", "a subgraph"])(
      "keeps a failed run while %s has compensations left",
      async (who) => {
        let isBankDown = true;
        const refund = () => {
          if (isBankDown) throw new Error("The bank is down.");
        };
        const ship = () => Promise.reject(new Error("Out of stock."));
        const nodes = { charge: [() => {}, { compensate: refund }], ship };
        const { runs, open, store } = await (who === "it"
          ? desk("charge>ship", nodes)
          : desk("order", { order: graphOf("charge>ship", nodes) }));
        await failureOf(runs.start({}, { runId: "owes" }));
        isBankDown = false;
        await failureOf(runs.start({}, { runId: "refunded" }));
        open({ retain: { failed: 0 } }).work();
        await until(async () => expect(await idsIn(store)).not.toContain("refunded"));
        expect(await idsIn(store)).toEqual(["owes"]);
        await failureOf(runs.resume("owes"));
        await until(async () => expect(await idsIn(store)).toEqual([]));
      },
    );

    it("deletes a backlog in batches, leaves a thread its state, and stops at close", async () => {
      const store = await openStore();
      const batches = [];
      const sweep = async (query) => {
        const deleted = await store.sweep(query);
        batches.push(deleted);
        return deleted;
      };
      const { runs, open } = deskOn({ ...store, sweep }, "a");
      await Promise.all(Array.from({ length: 60 }, () => runs.start({})));
      await runs.start({}, { threadId: "t" });
      const retaining = open({ retain: { done: 0 } });
      retaining.work();
      await until(async () => expect(await idsIn(store)).toEqual([]));
      expect(batches[0]).toBe(20);
      await retaining.close();
      await runs.thread("t").send({}, { runId: "later" });
      expect((await isEventually(runs, "later", "done")).state.log).toEqual(["a", "a"]);
      await sleep(50);
      expect(await idsIn(store)).toEqual(["later"]);
    });
  });
}
