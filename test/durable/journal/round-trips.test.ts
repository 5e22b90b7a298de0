import { setImmediate } from "node:timers/promises";
import { memoryStore } from "rxfabric/durable";
import { expect, it, onTestFinished, vi } from "vitest";
import { deskOn, until } from "../desk-kit.js";
import { held } from "../kit.js";

/** A store whose calls each take a turn of the event loop, and the calls of each turn. */
function distant() {
  const store = memoryStore();
  const trips = [];
  let trip;
  const slow = ([name, method]) => [
    name,
    async (...args) => {
      if (!trip) {
        trip = setImmediate().then(() => (trip = undefined));
        trips.push(new Set());
      }
      trips.at(-1).add(name);
      await trip;
      return method(...args);
    },
  ];
  const { publish, listen } = store;
  const methods = Object.fromEntries(Object.entries(store).map(slow));
  return { store: { ...methods, publish, listen }, trips };
}

it("takes six round trips from a notice to the line after a paused run's wait", async () => {
  // No poll may come between.
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => vi.useRealTimers());
  const { store, trips } = distant();
  let noted;
  const taken = new Promise((resolve) => (noted = resolve));
  async function a(_, ctx) {
    await ctx.waitFor("paid");
    noted(trips.map((names) => [...names].sort().join("+")));
  }
  const { runs } = deskOn(store, "a", { a });
  await runs.start({}, { runId: "r" });
  trips.length = 0;
  await runs.notify("r", "paid");
  expect(await taken).toEqual(["get", "post", "claim", "read+readInbox", "get", "append"]);
});

it("stores the claim of a run whose notice no step takes for now", async () => {
  const slow = held();
  const a = async (state, ctx) => {
    if (isResumed) await slow.node(state, ctx);
    await ctx.waitFor("paid");
  };
  let isResumed = false;
  const { runs, store } = deskOn(memoryStore(), "a", { a });
  await runs.start({}, { runId: "r" });
  const { length } = await store.get("r");
  isResumed = true;
  await runs.notify("r", "paid");
  await until(async () => expect((await store.get("r")).length).toBe(length + 1));
  slow.release();
  expect((await runs.outcome("r")).status).toBe("done");
});
