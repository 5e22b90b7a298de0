import { expect, it, onTestFinished } from "vitest";
import { durable } from "rxfabric/durable";
import { RunRepository } from "../../../src/durable/journal/run-repository.js";
import { graph, nested } from "../fixtures/v2-graph.js";
import { answering, collect, entriesOf } from "../kit.js";

const SPOKEN = ["plan", "one", "two"];
const REST = ["check yes 80", "join", "finish"];
const MESSAGES = [{ msg_id: "reply", role: "assistant", content: "Hello!" }];

/** What must hold of a store that fixtures/make-v2.js has filled. `open` gives a copy of it. */
export function version2Contract(open, laterTypes = [], laterMessages = []) {
  async function setUp() {
    const store = await open();
    const calls = [];
    const runs = durable(graph, {
      store,
      pollInterval: 5,
      context: () => (name) => calls.push(name),
    });
    onTestFinished(() => runs.close());
    return { store, runs, calls };
  }

  it("holds the types of entry and message of its version, packed tokens and a checkpoint", async () => {
    const { store } = await setUp();
    const withFiles = new RunRepository(store).store;
    const allOf = async (method) =>
      (
        await Promise.all((await store.list({})).map(({ runId }) => withFiles[method](runId, 0)))
      ).flat();
    const typesOf = (texts) =>
      [...new Set(entriesOf(texts).map(({ type }) => type))].sort().join(" ");
    const entries = await allOf("read");
    const types =
      "answers call claim discard emit end fork interrupt merge once park part parts refusal " +
      "release run settle step update wait";
    expect(typesOf(entries)).toBe([...types.split(" "), ...laterTypes].sort().join(" "));
    expect(typesOf(await allOf("readInbox"))).toBe(
      ["answers", "cancel", "notice", ...laterMessages].sort().join(" "),
    );
    expect(entries.join()).toContain('"packed"');
    expect((await store.readThread("long", 0)).join()).toContain('"checkpoint"');
  });

  it("gives a finished run's state, both as it was stored and by replay", async () => {
    const { runs } = await setUp();
    const { state } = await runs.get("finished");
    expect(state).toMatchObject({ log: [...SPOKEN, "edited", ...REST], messages: MESSAGES });
    expect((await runs.history("finished")).at(-1).state).toEqual(state);
    expect((await collect(runs.events$("finished"))).at(-1).state).toEqual(state);
    expect((await runs.get("deep")).state.deep).toEqual(nested("new"));
  });

  it("gives questions, waits, errors and metadata", async () => {
    const { runs } = await setUp();
    expect((await runs.get("holder")).interrupts).toMatchObject([
      { key: "refund", value: { receipt: 42n }, schema: { enum: ["yes", "no"] } },
    ]);
    expect((await runs.get("asleep")).waits).toEqual([
      { node: "review", until: expect.any(Number) },
    ]);
    expect((await runs.get("failed")).error.cause).toMatchObject({ name: "RangeError" });
    const found = await runs.list({
      graph: "orders",
      metadata: { tenant: "south" },
      order: "newest",
    });
    expect(found.map(({ runId }) => runId)).toEqual(["third", "second"]);
  });

  it.each([
    ["failed", "join finish"],
    ["crashed", "join finish"],
    ["released", "finish"],
  ])("resumes the run %j, which calls only: %s", async (runId, expected) => {
    const { runs, calls } = await setUp();
    expect((await runs.resume(runId)).state).toEqual((await runs.get("finished")).state);
    expect(calls.join(" ")).toBe(expected);
  });

  it("wakes the runs whose timer or inbox has something, and repeats no effect", async () => {
    const { runs, calls } = await setUp();
    await runs.notify("asleep", "paid", 80);
    await runs.notify("posted", "paid", "again", { id: "hook-1" });
    await runs.answer("fork", answering(await runs.get("fork")).answers);
    await runs.notify("fork", "paid", 80);
    runs.work();
    for (const runId of ["asleep", "posted", "fork"]) {
      const status = async () => (await runs.get(runId)).status;
      await expect.poll(status, { timeout: 20_000 }).toBe("done");
      expect((await runs.get(runId)).state.log.slice(-3)).toEqual(REST);
    }
    expect(new Set(calls)).toEqual(new Set(["join", "finish"]));
  }, 60_000);

  it("gives the turns that wait their thread, in order", async () => {
    const { runs } = await setUp();
    await runs.cancel("holder");
    expect((await runs.outcome("third")).state.log).toEqual([
      "second",
      "reply 1",
      "third",
      "reply 3",
    ]);
  });

  it.each([
    ["long", Array.from({ length: 70 }, (_, turn) => `reply ${turn}`)],
    ["stopped", SPOKEN],
    ["imported", ["imported"]],
  ])("takes a new turn on the thread %j", async (threadId, log) => {
    const { runs } = await setUp();
    const { state } = await runs.start({ goTo: "reply" }, { threadId });
    expect(state.log).toEqual([...log, `reply ${log.length}`]);
  });
}
