import { describe, expect, it } from "vitest";
import { durable, memoryStore } from "rxfabric/durable";
import {
  answering,
  asks,
  collect,
  dump,
  failing,
  failureOf,
  held,
  logs,
  setUp,
  sketch,
} from "./kit.js";

const REQUIRED = ["create", "append", "get", "list", "read", "readThread", "delete", "close"];
const RECORD = [
  "runId",
  "token",
  "threadId",
  "queue",
  "status",
  "length",
  "createdAt",
  "updatedAt",
];

const pick = (object, keys) => object && Object.fromEntries(keys.map((key) => [key, object[key]]));

/** A store with the required methods alone, which knows no optional member of their arguments either. */
function basicStore() {
  const store = memoryStore();
  return {
    ...pick(store, REQUIRED),
    create: (run, entries) => store.create(pick(run, RECORD.slice(0, 5)), entries),
    append: (runId, commit) =>
      store.append(runId, pick(commit, ["expect", "token", "entries", "status", "threadEntry"])),
    get: async (runId) => pick(await store.get(runId), RECORD),
  };
}

describe("a store with only the eight required methods", () => {
  it("pauses, resumes, retries a failure, keeps a thread, and travels in time", async () => {
    const b = async (state, ctx) => ctx.once("k", () => logs(state, ctx));
    const { runs, elsewhere } = setUp(
      "a>b>c",
      { a: asks, b: failing(1, b) },
      { store: basicStore(), pauseBefore: ["c"] },
    );
    const paused = await runs.start({}, { runId: "r", threadId: "t" });
    expect(await failureOf(runs.start({}, { threadId: "t" }))).toMatchObject({
      code: "THREAD_BUSY",
      heldBy: "r",
    });
    expect((await failureOf(elsewhere().resume("r", answering(paused)))).code).toBe("NODE_FAILED");
    expect((await elsewhere().resume("r")).interrupts).toMatchObject([{ node: "c" }]);
    const { state } = await elsewhere().resume("r");
    expect(state.log).toEqual(["a:yes", "b", "c"]);

    expect((await runs.get("r")).state).toEqual(state);
    expect((await collect(runs.events$("r"))).at(-1).state).toEqual(state);
    const [, { stepId }] = await runs.history("r");
    const fork = await runs.fork("r", {
      afterStep: stepId,
      update: { log: ["x"] },
      pauseBefore: [],
    });
    expect(fork.state.log).toEqual(["a:yes", "x", "b", "c"]);
    const next = await elsewhere().start({}, { threadId: "t" });
    expect(next.state).toEqual(state);
    expect(await runs.cancel(next.runId)).toBe(true);
    await runs.delete(fork.runId);
    expect((await runs.list()).map(({ status }) => status)).toEqual(["done", "cancelled"]);
  });

  it("lets another process cancel a running run", async () => {
    const { node, reached } = held();
    const { runs, elsewhere } = setUp("a", { a: node }, { store: basicStore() });
    const failure = failureOf(runs.start({}, { runId: "r", threadId: "t" }));
    await reached;
    await elsewhere().cancel("r");
    expect((await failure).code).toBe("ABORTED");
  });

  const onThread = (options) => (runs) => runs.start({}, { threadId: "t", ...options });
  it.each([
    ["notify", "post", (runs) => runs.notify("r", "paid")],
    ["answer", "post", (runs, paused) => runs.answer("r", answering(paused).answers)],
    ["work", "due", async (runs) => runs.work()],
    ["enqueue", "getThread", onThread({ ifBusy: "enqueue" })],
    ["switch", "getThread", onThread({ ifBusy: "switch" })],
    ["keepPartial", "post", onThread({ keepPartial: true })],
    ["metadata", "find", onThread({ metadata: { a: "b" } })],
    ["metadata of submit", "find", (runs) => runs.submit({}, { metadata: { a: "b" } })],
    [
      "metadata of fork",
      "find",
      (runs) => runs.fork("r", { afterStep: "x", metadata: { a: "b" } }),
    ],
    ["list by metadata", "find", (runs) => runs.list({ metadata: { a: "b" } })],
    ["list by graph", "find", (runs) => runs.list({ graph: "g" })],
    ["list, newest first", "find", (runs) => runs.list({ order: "newest" })],
    ["send", "getThread", (runs) => runs.thread("t").send({})],
    ["thread.notify", "post", (runs) => runs.thread("t").notify("paid")],
    ["thread.update", "writeThread", (runs) => runs.thread("t").update({})],
    ["thread.rewind", "getThread", (runs) => runs.thread("t").rewind("r")],
    ["thread.copy", "writeThread", (runs) => runs.thread("t").copy("u")],
    ["thread.prune", "getThread", (runs) => runs.thread("t").prune()],
    ["thread.delete", "deleteThread", (runs) => runs.thread("t").delete()],
  ])("refuses %s, names %s(), and stores nothing", async (_, method, call) => {
    const store = basicStore();
    const runs = durable(sketch("a", { a: asks }).build({ name: "g" }), { store });
    const paused = await runs.start({}, { runId: "r", threadId: "t" });
    const before = await dump(store);
    const { code, message } = await failureOf(call(runs, paused));
    expect([code, message]).toEqual(["INVALID_STORE", expect.stringContaining(`${method}()`)]);
    expect(await dump(store)).toEqual(before);
    await runs.close();
  });

  it.each([
    ["sleep", "due", (ctx) => ctx.sleep(60_000)],
    ["a question's timeout", "due", (ctx) => ctx.interrupt("?", { timeout: 60_000 })],
    ["waitFor", "post", (ctx) => ctx.waitFor("paid")],
  ])("fails a run at %s, which nothing could end, and names %s()", async (_, method, wait) => {
    const a = [async (_state, ctx) => void (await wait(ctx)), { onError: () => ({}) }];
    const { code, message } = await failureOf(
      setUp("a", { a }, { store: basicStore() }).runs.start({}),
    );
    expect([code, message]).toEqual(["INVALID_STORE", expect.stringContaining(`${method}()`)]);
  });
});
