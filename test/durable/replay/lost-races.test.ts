// Waits that have lost a race where their own promise cannot show it.
import { setTimeout as sleep } from "node:timers/promises";
import { Subject, firstValueFrom, from, race } from "rxjs";
import { describe, expect, it, vi } from "vitest";
import { memoryStore } from "rxfabric/durable";
import { deskOn, isEventually, until } from "../desk-kit.js";
import { answering, graphOf, held } from "../kit.js";

const DAY = 24 * 3_600_000;

const wrapped = async (wait) => await wait;

/** Each gives the log of a node that is sent these notices once it has called `ready`. */
const RUNS = {
  async plain(body, values) {
    const notices = new Subject();
    const ready = vi.fn();
    const a = async (_state, ctx) => ({ log: await body(ctx, ready) });
    const state = graphOf("a", { a }).run({}, { notices });
    await until(() => expect(ready).toHaveBeenCalled());
    for (const value of values) notices.next({ name: "paid", value });
    return (await state).log;
  },
  async durable(body, values) {
    const ready = vi.fn();
    const a = async (_state, ctx) => ({ log: await body(ctx, ready) });
    const { runs } = deskOn(memoryStore(), "a", { a });
    runs.work();
    await runs.start({}, { runId: "r" });
    await until(() => expect(ready).toHaveBeenCalled());
    await runs.outcome("r");
    for (const value of values) await runs.notify("r", "paid", value);
    return (await isEventually(runs, "r", "done")).state.log;
  },
};

describe.each(Object.entries(RUNS))("in a %s run", (_, logOf) => {
  it.each([
    ["in an async function", (paid, ctx, ms) => Promise.race([wrapped(paid), ctx.sleep(ms)])],
    ["to a wrapped sleep", (paid, ctx, ms) => Promise.race([paid, ctx.sleep(ms)].map(wrapped))],
    ["as an Observable", (paid, ctx, ms) => firstValueFrom(race(from(paid), from(ctx.sleep(ms))))],
    ["in an all", (paid, ctx, ms) => Promise.race([Promise.all([paid]), ctx.sleep(ms)])],
    [
      "to a timeout in an all",
      (paid, ctx, timeout) =>
        Promise.all([paid, timeout < DAY && ctx.waitFor("signed", { timeout })]).then(
          ([value]) => value,
          () => {},
        ),
    ],
    [
      "to an effect",
      (paid, ctx, ms) =>
        Promise.race([wrapped(paid), ms < DAY ? ctx.once(`${ms}`, () => {}) : ctx.sleep(ms)]),
    ],
    ["to work", (paid, ctx, ms) => Promise.race([paid, ms < DAY ? sleep(ms) : ctx.sleep(ms)])],
  ])("a waitFor that has lost %s leaves the notice to the next one", async (_, first) => {
    async function remind(ctx, ready) {
      for (const ms of [5, 6]) await first(ctx.waitFor("paid"), ctx, ms);
      ready();
      return [await first(ctx.waitFor("paid"), ctx, DAY)].flat();
    }
    expect(await logOf(remind, ["80"])).toEqual(["80"]);
  });

  it.each([
    ["an effect", (ctx, at) => ctx.once(`send ${at}`, () => sleep(at))],
    ["a sleep", (ctx, at) => ctx.sleep(at)],
  ])("waits that follow %s side by side take their notices in order", async (_, before) => {
    const each = (ctx, ready) =>
      Promise.all(
        [1, 30].map(async (at) => {
          await before(ctx, at);
          if (at === 30) ready();
          return ctx.waitFor("paid");
        }),
      );
    expect(await logOf(each, ["first", "second"])).toEqual(["first", "second"]);
  });
});

describe.each([true, false])("an effect that races a wait of its own (repeat: %s)", (repeat) => {
  async function started(rival, beside) {
    const { node, reached, release, signals } = held();
    const charge = (ctx) => Promise.race([node({}, ctx).then(() => "receipt"), rival(ctx)]);
    const a = async (_state, ctx) => ({
      log: await Promise.all([ctx.once("charge", () => charge(ctx), { repeat }), beside(ctx)]),
    });
    const { runs } = deskOn(memoryStore(), "a", { a });
    void runs.start({}, { runId: "r" });
    await reached;
    return { runs, release, signals };
  }

  it("runs once if an answer comes meanwhile", async () => {
    const deadline = (ctx) => ctx.sleep(60_000);
    const { runs, release, signals } = await started(deadline, (ctx) => ctx.interrupt("?"));
    await until(async () => expect((await runs.get("r")).interrupts).toHaveLength(1));
    await runs.answer("r", answering(await runs.get("r")).answers);
    await sleep(50);
    release();
    const { state } = await isEventually(runs, "r", "done");
    expect([state.log, signals.length]).toEqual([["receipt", "yes"], 1]);
  });

  it("runs once if that wait wins", async () => {
    const stop = (ctx) => ctx.waitFor("stop");
    const { runs, signals } = await started(stop, () => "beside");
    await sleep(50);
    await runs.notify("r", "stop", "stopped");
    const { state } = await isEventually(runs, "r", "done");
    expect([state.log, signals.length]).toEqual([["stopped", "beside"], 1]);
  });
});
