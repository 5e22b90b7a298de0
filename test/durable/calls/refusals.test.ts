import { describe, expect, it, vi } from "vitest";
import { durable, memoryStore } from "rxfabric/durable";
import { answering, asks, collect, dump, failureOf, graphOf, setUp } from "../kit.js";

/** A store with the finished run "done" and, on the same thread, the paused run "paused". */
async function withRuns() {
  const setting = setUp("a>b", { b: asks });
  const { runs } = setting;
  const answered = await runs.start({}, { runId: "done", threadId: "t" });
  await runs.resume("done", answering(answered));
  const [{ id }] = (await runs.start({}, { runId: "paused", threadId: "t" })).interrupts;
  const [{ stepId: afterStep }] = await runs.history("done");
  return { ...setting, id, afterStep, answered };
}

async function expectRefusal({ store, calls }, attempt, code, message) {
  const before = [await dump(store), [...calls]];
  const error = await failureOf(attempt());
  expect([error.code, error.message]).toEqual([code, expect.stringMatching(message)]);
  expect([await dump(store), calls]).toEqual(before);
}

const REFUSALS = {
  UNKNOWN_RUN: [
    [/no run "nobody"/, ({ runs }) => runs.resume("nobody")],
    [/no run "nobody"/, ({ runs }) => collect(runs.resume$("nobody"))],
    [/no run "nobody"/, ({ runs }) => runs.history("nobody")],
    [/no run "nobody"/, ({ runs }) => collect(runs.events$("nobody"))],
    [/no run "nobody"/, ({ runs }) => runs.cancel("nobody")],
    [/no run "nobody"/, ({ runs }) => runs.delete("nobody")],
    [/no run "nobody"/, ({ runs, afterStep }) => runs.fork("nobody", { afterStep })],
    [/to list after/, ({ runs }) => runs.list({ after: "nobody" })],
  ],
  UNKNOWN_STEP: [[/no step "x"/, ({ runs }) => runs.fork("done", { afterStep: "x" })]],
  UNKNOWN_INTERRUPT: [
    [
      /has no interrupt "x"/,
      ({ runs, id }) => runs.resume("paused", { answers: { [id]: 1, x: 1 } }),
    ],
    [/another answer/, ({ runs, answered }) => runs.resume("done", answering(answered, "no"))],
  ],
  RUN_EXISTS: [
    [/"done" exists/, ({ runs }) => runs.start({}, { runId: "done" })],
    [/"paused" exists/, ({ runs }) => runs.start({}, { runId: "paused", threadId: "t" })],
    [/"done" exists/, ({ runs, afterStep }) => runs.fork("done", { afterStep, runId: "done" })],
  ],
  THREAD_BUSY: [[/Thread "t"/, ({ runs }) => runs.start({}, { threadId: "t" })]],
  INVALID_STORE: [
    [
      /lacks claim\(\)\./,
      async ({ graph, store }) => durable(graph, { store: { ...store, claim: undefined } }),
    ],
  ],
  INVALID_UPDATE: [
    [/The input.*lgo/, ({ runs }) => runs.start({ lgo: [] })],
    [/The from option/, ({ runs }) => runs.start({}, { from: { log: 1 } })],
    [/The update/, ({ runs, afterStep }) => runs.fork("done", { afterStep, update: { log: 1 } })],
  ],
  UNSTORABLE_VALUE: [
    [/An answer.*function/, ({ runs, id }) => runs.resume("paused", { answers: { [id]: asks } })],
    [
      /maxStepBytes/,
      ({ graph, store }) =>
        durable(graph, { store, maxStepBytes: 500 }).start({ log: ["x".repeat(500)] }),
    ],
  ],
  INVALID_OPTION: [
    [/runId must be/, ({ runs }) => runs.start({}, { runId: "" })],
    [/threadId must be/, ({ runs }) => runs.start({}, { threadId: "a\0b" })],
    [/no option "threadID".*threadId/, ({ runs }) => runs.start({}, { threadID: "t" })],
    [/no option "onInterrupt"/, ({ runs }) => collect(runs.start$({}, { onInterrupt() {} }))],
    [/not both/, ({ runs }) => runs.start({}, { threadId: "u", from: {} })],
    [/unknown node "start"/, ({ runs }) => runs.start({}, { pauseBefore: ["start"] })],
    [/id must be/, ({ runs }) => runs.get(undefined)],
    [/id must be/, ({ runs }) => runs.resume("x".repeat(513))],
    [/answers must be/, ({ runs }) => runs.resume("paused", { answers: ["yes"] })],
    [/options must be/, ({ runs }) => runs.fork("done")],
    [/status must be/, ({ runs }) => runs.list({ status: "finished" })],
    [
      /store must be/,
      async ({ graph, store }) => durable(graph, { store: Promise.resolve(store) }),
    ],
    [/lease must be.*from 100/, async ({ graph, store }) => durable(graph, { store, lease: 30 })],
    [/since must be/, ({ runs }) => runs.list({ since: "yesterday" })],
    [/timeout must be/, ({ runs }) => runs.close({ timeout: -1 })],
    [/unknown node "c"/, async ({ graph, store }) => durable(graph, { store, pauseBefore: ["c"] })],
  ],
};

describe.each(Object.entries(REFUSALS))("%s changes nothing", (code, cases) => {
  it.each(cases)("%#: %s", async (message, attempt) => {
    const setting = await withRuns();
    await expectRefusal(setting, () => attempt(setting), code, message);
  });
});

describe.each([
  ["a changed letter", (text) => text.replace('"at"', '"et"'), "DAMAGED_JOURNAL"],
  ["a lost end", (text) => text.slice(0, -1), "DAMAGED_JOURNAL"],
  ["the wrong encoding", (text) => text.replace(/:[jd]:/, ":d:"), "DAMAGED_JOURNAL"],
  ["no text", () => "", "DAMAGED_JOURNAL"],
  ["a newer format", (text) => text.replace(/^3/, "4"), "NEWER_FORMAT"],
])("an entry with %s", (_, spoil, code) => {
  const spoilt = ({ graph, store }, method, position) => {
    const read = async (id, from) =>
      (await store[method](id, from)).map((text, at) =>
        from + at === position ? spoil(text) : text,
      );
    return durable(graph, { store: { ...store, [method]: read } });
  };

  it(`gives ${code} to every reader, and can be deleted`, async () => {
    const setting = await withRuns();
    const { id, afterStep } = setting;
    const runs = spoilt(setting, "read", 2);
    for (const attempt of [
      () => runs.resume("paused", { answers: { [id]: "yes" } }),
      () => runs.get("paused"),
      () => runs.history("paused"),
      () => runs.fork("paused", { afterStep }),
      () => collect(runs.events$("paused")),
    ]) {
      await expectRefusal(setting, attempt, code, /^Entry 2 of run "paused"/);
    }
    await runs.delete("paused");
    expect(await runs.list()).toHaveLength(1);
  });

  it(`gives ${code} in a thread's log`, async () => {
    const setting = await withRuns();
    const attempt = () => spoilt(setting, "readThread", 0).resume("paused");
    await expectRefusal(setting, attempt, code, /^Entry 0 of thread "t"/);
  });
});

it("a journal that lacks an entry is damaged", async () => {
  const setting = await withRuns();
  const { graph, store } = setting;
  const read = async (...args) => (await store.read(...args)).slice(0, -1);
  const attempt = () => durable(graph, { store: { ...store, read } }).resume("paused");
  await expectRefusal(setting, attempt, "DAMAGED_JOURNAL", /of run "paused"/);
});

describe("a store that fails", () => {
  const calls = [];
  const a = async (_, { once }) => ({ log: [await once("k", () => "a")] });
  const graph = graphOf("a>b>d a>c>d", { a, d: [() => {}, { actionMode: "all" }] }, { calls });

  /** Fails the nth append, and each after it if it stays down. */
  function failingAt(store, nth, { staysDown, takesEffect }) {
    let count = 0;
    async function append(...args) {
      if (++count < nth || (count > nth && !staysDown)) return store.append(...args);
      if (takesEffect && count === nth) await store.append(...args);
      throw new Error("disk full");
    }
    return { ...store, append };
  }

  it.each(
    [1, 2, 3, 4, 5].flatMap((nth) => [
      [nth, false],
      [nth, true],
    ]),
  )(
    "once, at append %i, with that stored: %s, repeats no step and no entry",
    async (nth, takesEffect) => {
      const store = memoryStore();
      const onError = vi.fn();
      const runs = durable(graph, { store: failingAt(store, nth, { takesEffect }), onError });
      calls.length = 0;
      const { state } = await runs.start({}, { runId: "r", threadId: "t" });
      expect([state.log, calls]).toEqual([
        ["a", "b", "c"],
        ["a", "b", "c", "d"],
      ]);
      expect((await runs.history("r")).map(({ node }) => node).slice(1)).toEqual(calls);
      expect(await store.readThread("t", 0)).toHaveLength(1);
      expect(onError.mock.calls).toMatchObject([[{ code: "STORE_FAILED" }]]);
    },
  );

  it.each([1, 2, 3, 4, 5])(
    "from append %i on, for a whole lease, leaves the run to be claimed",
    async (nth) => {
      const store = memoryStore();
      const down = failingAt(store, nth, { staysDown: true });
      const broken = durable(graph, { store: down, lease: 100, onError: () => {} });
      const error = await failureOf(broken.start({}, { runId: "r", threadId: "t" }));
      expect(error).toMatchObject({ code: "STORE_FAILED", cause: { message: "disk full" } });

      const runs = durable(graph, { store });
      expect((await runs.get("r")).status).toBe("running");
      const committed = (await runs.history("r")).map(({ node }) => node);
      calls.length = 0;
      expect((await runs.resume("r")).state.log).toEqual(["a", "b", "c"]);
      expect(calls).toEqual(["a", "b", "c", "d"].filter((node) => !committed.includes(node)));
      expect(await store.readThread("t", 0)).toHaveLength(1);
    },
  );

  it("before the run exists runs no node", async () => {
    const store = { ...memoryStore(), create: () => Promise.reject("down") };
    const { runs, calls } = setUp("a", {}, { store });
    expect((await failureOf(runs.start({}))).message).toBe(
      "The store could not create a run: down",
    );
    expect([calls, await runs.list()]).toEqual([[], []]);
  });
});
