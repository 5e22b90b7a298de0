import { expect, it, onTestFinished, vi } from "vitest";
import { durable } from "rxfabric/durable";
import { graph } from "../fixtures/v3-graph.js";
import { PHOTO, account, parcel, shop } from "../fixtures/v3-shop.js";
import { answering } from "../kit.js";
import { version2Contract } from "./version-2.js";

const textsOf = ({ messages }) => messages.map(({ content }) => content);

/** What must hold of a store that fixtures/make-v3.js has filled. `open` gives a copy of it. */
export function version3Contract(open) {
  version2Contract(
    open,
    ["intent", "unpark", "catch-up", "debt", "halt", "recall", "steer"],
    ["compensable"],
  );

  async function setUp() {
    const calls = [];
    const context = () => (name) => void calls.push(name);
    const runs = durable(graph, { store: await open(), pollInterval: 5, context });
    onTestFinished(() => runs.close());
    return { runs, calls };
  }

  it.each([
    ["in doubt", "EFFECT_UNKNOWN", []],
    ["fallback", "invoice yes", []],
    ["won", "80 euros yes", []],
    ["routed", "route", ["router"]],
  ])("resumes the run %j to %j, and calls only %j", async (runId, line, expected) => {
    const { runs, calls } = await setUp();
    const { state } = await runs.resume(runId, answering(await runs.get(runId)));
    expect([state.log, calls]).toEqual([[line], expected]);
  });

  it("gives a turn that began from an earlier state of its thread", async () => {
    const { runs } = await setUp();
    const [{ runId }] = await runs.list({ threadId: "redone", order: "newest" });
    const expected = ["one", "reply 1", "again", "reply 3"];
    expect(textsOf((await runs.history(runId)).at(-1).state)).toEqual(expected);
    expect(textsOf(await runs.thread("redone").state())).toEqual(expected);
  });

  it("carries out a cancel that its owner did not live to, and then the next turn", async () => {
    const { runs } = await setUp();
    await expect(runs.resume("cancelling")).rejects.toMatchObject({ code: "ABORTED" });
    expect(textsOf((await runs.outcome("next")).state)).toEqual(["first", "second", "reply 2"]);
  });

  async function openShop() {
    const store = await open();
    const [orders, parcels] = [shop, parcel].map((each) =>
      durable(each, { store, pollInterval: 5 }),
    );
    onTestFinished(() => Promise.all([orders.close(), parcels.close()]));
    const until = (runId, expected) =>
      vi.waitFor(async () => expect(await orders.get(runId)).toMatchObject(expected), 20_000);
    return { orders, parcels, until };
  }

  it("finishes a steered parent with its child and its file, and passes its lock on", async () => {
    const { orders, parcels, until } = await openShop();
    const [child] = await orders.list({ parent: "parent" });
    expect((await orders.get("behind")).awaitsLock).toBe(true);
    orders.work();

    await parcels.notify(child.runId, "label", "packed");

    await until("parent", { status: "done", version: "1" });
    await until("behind", { status: "paused" });
    const { log, messages } = (await orders.outcome("steer")).state;
    expect(log).toEqual(["charged", "gift wrap", "packed after 80"]);
    expect(messages[0].content[0].image_url.url).toBe(PHOTO);
  });

  it("finishes a compensation, which writes to a memory", async () => {
    const { orders, until } = await openShop();
    expect(await orders.memory(account, "ann").state()).toEqual({ spent: 160 });

    await orders.notify("undoing", "refunded");

    await until("undoing", { status: "cancelled" });
    expect(await orders.memory(account, "ann").state()).toEqual({ spent: 80 });
  });

  it("has its schedule, and a thread's title", async () => {
    const { orders } = await openShop();

    expect(await orders.schedules()).toMatchObject([{ name: "leap", timeZone: "Europe/Lisbon" }]);
    expect(await orders.threads({ metadata: { title: "A kettle" } })).toMatchObject([
      { id: "shopping" },
    ]);
  });
}
