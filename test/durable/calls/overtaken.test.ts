import { durable, memoryStore } from "rxfabric/durable";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { encode } from "../../../src/durable/format/codec.js";
import { answering, asks, graphOf, held, sketch } from "../kit.js";

function gate() {
  let open;
  return { opened: new Promise((resolve) => (open = resolve)), open: () => open() };
}

/** Each has an object of its own for the store, and so is as another process. */
function processOn(store, graph, options = {}) {
  const runs = durable(graph, { store: { ...store }, pollInterval: 5, ...options });
  onTestFinished(() => runs.close({ timeout: 0 }));
  return runs;
}

describe("a resume that is overtaken on its way to the store", () => {
  /** `slow` runs until it is released. The answer to `b` has been checked, and waits for `arrive`. */
  async function lateAnswer() {
    const [store, slow, checked, arrival] = [memoryStore(), held(), gate(), gate()];
    const graph = graphOf("a>b a>slow slow>pay", { b: asks, slow: slow.node });
    async function post(...message) {
      checked.open();
      await arrival.opened;
      return store.post(...message);
    }
    const owner = processOn(store, graph, { pauseBefore: ["pay"] });
    const other = processOn({ ...store, post }, graph, { pauseBefore: ["pay"] });
    const started = owner.start({}, { runId: "r" }).catch((error) => error);
    await expect.poll(async () => (await owner.get("r")).interrupts).toHaveLength(1);
    const resumed = other.resume("r", answering(await owner.get("r")));
    await checked.opened;
    return { owner, slow, started, arrive: () => (arrival.open(), resumed) };
  }

  it("lifts no breakpoint that the run has reached meanwhile", async () => {
    const { slow, started, arrive } = await lateAnswer();
    slow.release();
    await started;
    expect(await arrive()).toMatchObject({ status: "paused", interrupts: [{ node: "pay" }] });
  });

  it("undoes no cancel that has come meanwhile", async () => {
    const { owner, slow, arrive } = await lateAnswer();
    await owner.cancel("r");
    slow.release();
    await expect(arrive()).rejects.toMatchObject({ code: "ABORTED" });
    expect((await owner.get("r")).status).toBe("cancelled");
  });
});

it("a cancel that is stored succeeds, though close() overtakes the wait for its effect", async () => {
  const [store, slow] = [memoryStore(), held()];
  const graph = graphOf("a", { a: slow.node });
  const owner = processOn(store, graph, { pollInterval: 3_600_000 });
  const other = processOn(store, graph, { background: false });
  const runId = await owner.thread("t").send({});
  await slow.reached;
  const cancelled = other.thread("t").cancel();
  await other.close();
  expect([await cancelled, (await store.get(runId)).cancelling]).toEqual([true, true]);
});

it("an owner that is overtaken before it has read its run hears that it has lost it", async () => {
  const [store, reading, thaw, errors] = [memoryStore(), gate(), gate(), []];
  const slow = held();
  const graph = sketch("a", { a: slow.node }).build({ name: "chat" });
  const first = processOn(store, graph);
  const runId = await first.thread("t").send({});
  await slow.reached;
  await first.close({ timeout: 0 });
  slow.release();

  async function read(...from) {
    reading.open();
    await thaw.opened;
    return store.read(...from);
  }
  const options = { lease: 100, onError: ({ code }) => errors.push(code) };
  processOn({ ...store, read, renew: async () => {} }, graph, options).work();
  await reading.opened;
  const heir = processOn(store, graph);
  heir.work();
  await heir.outcome(runId);
  thaw.open();
  await expect.poll(() => errors, { timeout: 30_000 }).not.toEqual([]);
  expect(errors).toEqual(["CONFLICT"]);
});

it("a cancel whose end the store failed to take does not wait for a whole lease", async () => {
  const store = memoryStore();
  const graph = sketch("a", { a: asks }).build({ name: "chat" });
  const sender = processOn(store, graph);
  const runId = await sender.thread("t").send({});
  await sender.outcome(runId);
  await sender.close();
  const { token } = await store.get(runId);
  const text = encode({ type: "cancel", at: Date.now() });
  await store.post(runId, { token, text, expect: ["paused"], cancels: true, maxUnread: 9 });

  const append = vi.fn(store.append).mockRejectedValueOnce(new Error("Gone"));
  const renew = vi.fn(store.renew).mockRejectedValueOnce(new Error("Gone"));
  processOn({ ...store, append, renew }, graph, { lease: 3_600_000, onError() {} }).work();
  const status = async () => (await store.get(runId)).status;
  await expect.poll(status, { timeout: 10_000 }).toBe("cancelled");
});
