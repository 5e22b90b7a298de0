import fc from "fast-check";
import { afterEach, beforeEach, describe, expect, it } from "vitest";
import { memoryStore } from "../../src/durable/store/memory-store.js";
import type { Store } from "../../src/durable/store/store.js";
import { AWKWARD_TEXTS, commit, FINISHED, HOLDING, newRun, tally, times } from "./contract.js";

const LAST_DATE = 8.64e15;

export const message = (text: string, more = {}) => ({
  token: "first",
  text,
  maxUnread: 1000,
  ...more,
});

export const turn = (runId: string, more = {}) =>
  newRun(runId, { threadId: "t", graph: "g", status: "queued", maxWaitingTurns: 1000, ...more });

/** What a store with the optional methods must do, beyond `storeContract`. */
export function optionalContract(open: () => Store | Promise<Store>) {
  let store: Required<Store>;
  beforeEach(async () => void (store = await open()));
  afterEach(() => store.close());

  const idsOf = (records) => records.map((run) => run.runId);
  const find = async (query = {}) => idsOf(await store.find(query));
  const due = async (more = {}) =>
    idsOf(await store.due({ graph: "g", now: 0, includeRunning: false, limit: 1000, ...more }));
  const move = (runId: string, status: string, more = {}) =>
    store.append(runId, commit([...HOLDING, ...FINISHED], [], { status, ...more }));
  const holder = async () => (await store.getThread("t"))?.heldBy;
  const race = (write: (index: number) => Promise<unknown>) => Promise.all(times(30, write));
  const nextMillisecond = () => expect.poll(Date.now, { interval: 1 }).toBeGreaterThan(Date.now());

  describe("records", () => {
    it("has no member that is unset", async () => {
      await store.create(newRun("r", { graph: undefined, metadata: {} }), []);
      await move("r", "paused", { inbox: { seen: 0, taken: 0 } });
      const members = "createdAt length queue runId status threadId token updatedAt".split(" ");
      expect(Object.keys((await store.get("r"))!).sort()).toEqual(members);
    });

    it("gives the same record from every method", async () => {
      await store.create(newRun("r", { graph: "g", metadata: { user: "7" } }), []);
      await store.post("r", message("a"));
      await store.post("r", message("b"));
      await move("r", "paused", { wakeAt: 5, inbox: { seen: 2, taken: 1 } });
      const record = await store.get("r");
      expect(record).toMatchObject({
        graph: "g",
        metadata: { user: "7" },
        wakeAt: 5,
        inbox: { length: 2, seen: 2, taken: 1 },
      });
      expect(await store.list({})).toStrictEqual([record]);
      expect(await store.find({ metadata: { user: "7" } })).toStrictEqual([record]);
      const query = { graph: "g", now: 5, includeRunning: false, limit: 1 };
      expect(await store.due(query)).toStrictEqual([record]);
    });

    it("keeps any text as it is, as a label, a name and a message", async () => {
      const key = (text: string) => text.slice(0, 128);
      const metadata = Object.fromEntries(AWKWARD_TEXTS.map((text) => [key(text), text + text]));
      for (const text of AWKWARD_TEXTS) {
        const own = Object.fromEntries([[key(text), text]]);
        await store.create(turn(text, { graph: text, threadId: text, metadata: own }), []);
        expect(await store.post(text, message(text, { id: text }))).toBe("ok");
        expect(await store.post(text, message(text, { id: text }))).toBe("duplicate");
        expect(await store.readInbox(text, 0)).toEqual([text]);
        expect(await find({ graph: text })).toEqual([text]);
        expect(await find({ metadata: own })).toEqual([text]);
        expect(await due({ graph: text })).toEqual([text]);
        expect(await store.getThread(text)).toEqual({ length: 0, heldBy: text });
        await move(text, "done");
        await store.writeThread(text, { expect: 0, entry: text });
        expect(await store.readThreadAt(text, [0])).toEqual([text]);
      }
      await store.create(newRun("all", { metadata }), []);
      expect(Object.entries((await store.get("all"))!.metadata!)).toEqual(Object.entries(metadata));
      expect(await find({ metadata })).toEqual(["all"]);
    });

    it("keeps metadata of the largest size", async () => {
      const wide = (length: number, seed: number) =>
        times(length, (i) => String.fromCharCode(0x4e00 + (((i + seed) * 7919) % 20000))).join("");
      const metadata = Object.fromEntries(times(32, (i) => [wide(128, i), wide(1024, 200 + i)]));
      await store.create(newRun("r", { metadata }), []);
      expect(await store.find({ metadata })).toMatchObject([{ metadata }]);
    });

    it("shares no metadata with its caller", async () => {
      const metadata = { user: "7" };
      await store.create(newRun("r", { metadata }), []);
      metadata.user = "8";
      (await store.get("r"))!.metadata.user = "9";
      expect((await store.get("r"))!.metadata).toEqual({ user: "7" });
    });

    it.each([0, 1_800_000_000_001, LAST_DATE - 1, LAST_DATE])(
      "keeps a wakeAt of %d",
      async (wakeAt) => {
        await store.create(turn("r"), []);
        await move("r", "paused", { wakeAt });
        expect((await store.get("r"))!.wakeAt).toBe(wakeAt);
        expect([await due({ now: wakeAt - 1 }), await due({ now: wakeAt })]).toEqual([[], ["r"]]);
      },
    );

    it.each([
      ["paused", {}],
      ["running", { wakeAt: 9 }],
      ["done", {}],
    ])("clears wakeAt with a commit that is %s, %o", async (status, more) => {
      await store.create(turn("r"), []);
      await move("r", "paused", { wakeAt: 5 });
      await store.append("r", commit(0, ["a"], { status, ...more }));
      expect(await store.get("r")).not.toHaveProperty("wakeAt");
      expect(await due({ now: LAST_DATE })).toEqual([]);
    });
  });

  describe("find", () => {
    beforeEach(async () => {
      const runs = {
        z: { graph: "g", metadata: { user: "1", plan: "free" }, status: "done", threadId: "t" },
        m: { graph: "h", metadata: { user: "1" }, queue: "q" },
        a: { graph: "g", metadata: { user: "2", plan: "free" }, threadId: "t" },
        k: { metadata: { use: "r1" } },
      };
      for (const [runId, more] of Object.entries(runs)) await store.create(newRun(runId, more), []);
    });

    it.each([
      [{}, "zmak"],
      [{ metadata: {} }, "zmak"],
      [{ graph: "g" }, "za"],
      [{ graph: "g", status: "running" }, "a"],
      [{ metadata: { user: "1" } }, "zm"],
      [{ metadata: { user: "1", plan: "free" } }, "z"],
      [{ metadata: { user: "free" } }, ""],
      [{ metadata: { user: "1" }, queue: "q" }, "m"],
      [{ metadata: { plan: "free" }, threadId: "t", after: "z" }, "a"],
      [{ order: "oldest", limit: 1 }, "z"],
      [{ order: "newest" }, "kamz"],
      [{ order: "newest", after: "a", limit: 1 }, "m"],
      [{ order: "newest", after: "z" }, ""],
      [{ order: "newest", metadata: { plan: "free" } }, "az"],
      [{ order: "newest", metadata: { plan: "free" }, after: "m" }, "z"],
      [{ order: "newest", metadata: { user: "1" }, limit: 1 }, "m"],
    ])("filters and pages by %j", async (query, expected) => {
      expect(await find(query)).toEqual([...expected]);
    });

    it("forgets the labels of a deleted run", async () => {
      await store.delete("k");
      await expect(store.find({ after: "k" })).rejects.toMatchObject({ code: "UNKNOWN_RUN" });
      await store.create(newRun("k"), []);
      expect(await find({ metadata: { use: "r1" } })).toEqual([]);
    });
  });

  describe("inboxes", () => {
    beforeEach(() => store.create(newRun("r", { graph: "g" }), ["a"]).then(() => {}));

    it("stores messages in order, and disturbs no commit", async () => {
      const before = await store.get("r");
      await nextMillisecond();
      for (const text of "xyy") expect(await store.post("r", message(text))).toBe("ok");
      const inbox = { length: 3, seen: 0, taken: 0 };
      expect(await store.get("r")).toEqual({ ...before, inbox });
      expect(await store.append("r", commit(1, ["b"]))).toBe("ok");
      const tails = await Promise.all([0, 2, 3, 2 ** 32].map((from) => store.readInbox("r", from)));
      expect(tails).toEqual([["x", "y", "y"], ["y"], [], []]);
      expect(await store.readInbox("other", 0)).toEqual([]);
    });

    it("gives the first refusal that applies", async () => {
      const full = { maxUnread: 1 };
      await store.post("r", message("x", { id: "1" }));
      expect(await store.post("r", message("y", full))).toBe("full");
      await move("r", "failed");
      expect(await store.post("r", message("y", full))).toBe("ended");
      expect(await store.post("r", message("y", { ...full, id: "1" }))).toBe("duplicate");
      expect(await store.post("r", message("y", { id: "1", token: "second" }))).toBe("unknown");
      expect(await store.post("other", message("y"))).toBe("unknown");
      expect(await store.readInbox("r", 0)).toEqual(["x"]);
    });

    it("has room again once messages are taken, and keeps its progress", async () => {
      const post = () => store.post("r", message("x", { maxUnread: 1 }));
      await post();
      await store.append("r", commit(1, [], { inbox: { seen: 1, taken: 0 } }));
      expect(await post()).toBe("full");
      await store.append("r", commit(1, [], { inbox: { seen: 1, taken: 1 } }));
      await store.append("r", commit(1, []));
      await move("r", "paused");
      expect(await post()).toBe("ok");
      expect((await store.get("r"))!.inbox).toEqual({ length: 2, seen: 1, taken: 1 });
    });

    it("goes with its run", async () => {
      await store.post("r", message("x", { id: "1" }));
      await store.delete("r");
      await store.create(newRun("r"), []);
      expect(await store.post("r", message("y", { id: "1" }))).toBe("ok");
      expect(await store.readInbox("r", 0)).toEqual(["y"]);
    });

    it("stores each id once, and no more than fit, in a race", async () => {
      const twice = await race((i) => store.post("r", message("x", { id: `${i % 10}` })));
      expect(tally(twice)).toEqual({ ok: 10, duplicate: 20 });
      const many = await race(() => store.post("r", message("y", { maxUnread: 15 })));
      expect(tally(many)).toEqual({ ok: 5, full: 25 });
      expect(await store.readInbox("r", 0)).toHaveLength(15);
    });

    it("loses no message that races with a pause", async () => {
      await race((i) => store.create(newRun(`${i}`, { graph: "g" }), []));
      await race((i) => {
        const pause = { status: "paused", wakeAt: LAST_DATE, inbox: { seen: 0, taken: 0 } };
        const calls = [
          () => store.post(`${i}`, message("x")),
          () => store.append(`${i}`, commit(0, [], pause)),
        ];
        return Promise.all((i % 2 ? calls : calls.reverse()).map((call) => call()));
      });
      expect(await due()).toHaveLength(30);
    });
  });

  describe("due", () => {
    it("gives only this graph's runs that are on no queue", async () => {
      const others = [{ graph: "h" }, { graph: undefined }, { queue: "q" }];
      const runs = [
        {},
        ...others,
        ...["running", "paused", ...FINISHED].map((status) => ({ status })),
      ];
      for (const [i, more] of runs.entries()) {
        await store.create(turn(`${i}`, { threadId: null, ...more }), []);
      }
      expect(await due({ now: LAST_DATE })).toEqual(["0"]);
      expect(await due({ includeRunning: true })).toEqual(["0", "4"]);
    });

    it("gives a paused run for as long as it has a message that it has not seen", async () => {
      await store.create(turn("r"), []);
      await move("r", "paused");
      await store.post("r", message("x"));
      expect(await due()).toEqual(["r"]);
      await move("r", "running");
      expect(await due()).toEqual([]);
      await move("r", "paused");
      expect(await due()).toEqual(["r"]);
      await store.append("r", commit(0, [], { status: "paused", inbox: { seen: 1, taken: 0 } }));
      expect(await due()).toEqual([]);
    });

    it("gives those that fell due first before the others", async () => {
      for (const runId of "abcd") await store.create(turn(runId, { threadId: null }), []);
      await move("a", "paused");
      await move("b", "paused", { wakeAt: 2000 });
      await move("c", "paused", { wakeAt: 1000 });
      await nextMillisecond();
      for (const runId of "abd") await store.post(runId, message("x"));
      await nextMillisecond();
      await move("d", "queued");
      expect(await due({ now: 3000 })).toEqual([..."cbda"]);
      expect(await due({ now: 3000, limit: 2 })).toEqual([..."cb"]);
      expect(await due({ now: 999, limit: Infinity })).toEqual([..."bda"]);
    });
  });

  describe("turns", () => {
    const waiting = async () => idsOf((await store.list({})).filter((run) => run.awaitsTurn));
    beforeEach(async () => {
      for (const runId of "zma") await store.create(turn(runId), []);
    });

    it("lets the first hold the thread, and the others wait", async () => {
      expect([await holder(), await waiting(), await due()]).toEqual(["z", ["m", "a"], ["z"]]);
      expect(idsOf(await store.list({ status: "queued" }))).toEqual([..."zma"]);
    });

    it("refuses a run that may not wait, or finds the line full", async () => {
      for (const more of [
        { maxWaitingTurns: 2 },
        { maxWaitingTurns: undefined },
        { status: "running" },
      ]) {
        expect(await store.create(turn("k", more), [])).toBe("thread-busy");
      }
      expect(await store.create(turn("k", { maxWaitingTurns: 3 }), [])).toBe("ok");
      expect(await store.create(turn("l", { maxWaitingTurns: Infinity }), [])).toBe("ok");
    });

    it.each([...FINISHED, "deleted"])("passes the thread on when its holder is %s", async (end) => {
      for (const [runId, next] of ["zm", "ma", "a"]) {
        await (end === "deleted" ? store.delete(runId!) : move(runId!, end));
        expect((await holder()) ?? undefined).toBe(next);
        expect(await due()).toEqual(next ? [next] : []);
        expect(await waiting()).toEqual(next === "m" ? ["a"] : []);
      }
    });

    it("keeps a waiting run in line until it ends", async () => {
      expect(await store.append("m", commit(0, ["x"], { status: "queued" }))).toBe("ok");
      expect(await store.post("m", message("x"))).toBe("ok");
      expect(await store.append("m", commit(1, ["y"]))).toBe("thread-busy");
      expect(await move("m", "paused")).toBe("thread-busy");
      expect([await waiting(), await due()]).toEqual([["m", "a"], ["z"]]);
      expect(await move("m", "cancelled")).toBe("ok");
      expect([await holder(), await waiting()]).toEqual(["z", ["a"]]);
      expect(await move("m", "queued")).toBe("thread-busy");
      await store.delete("a");
      expect([await holder(), await waiting()]).toEqual(["z", []]);
    });

    it("admits no more than the limit in a race", async () => {
      const outcomes = await race((i) => store.create(turn(`${i}`, { maxWaitingTurns: 7 }), []));
      expect(tally(outcomes)).toEqual({ ok: 5, "thread-busy": 25 });
    });

    it("serves runs in the order of creation while more arrive", async () => {
      const arrivals = race((i) => store.create(turn(`${i}`), []));
      const served: string[] = [];
      while (served.length < 33) {
        const runId = (await holder()) ?? (await arrivals.then(holder));
        expect(await move(runId!, "done")).toBe("ok");
        served.push(runId!);
      }
      expect(served).toEqual(await find());
    });
  });

  describe("threads", () => {
    async function finishTurn(runId: string, threadId = "t") {
      await store.create(turn(runId, { threadId, metadata: { user: "7" } }), ["a"]);
      await store.post(runId, message("x"));
      await move(runId, "done", { threadEntry: runId });
    }

    it("knows a thread that has a run or a log", async () => {
      expect(await store.writeThread("t", { expect: 1, entry: "x" })).toBe("conflict");
      expect(await store.getThread("t")).toBeUndefined();
      expect(await store.deleteThread("t")).toBe(false);
      await store.create(newRun("r", { threadId: "t", status: "done" }), []);
      expect(await store.getThread("t")).toEqual({ length: 0, heldBy: null });
      await store.delete("r");
      expect(await store.getThread("t")).toBeUndefined();
      expect(await store.writeThread("t", { expect: 0, entry: "x" })).toBe("ok");
      expect(await store.getThread("t")).toEqual({ length: 1, heldBy: null });
    });

    it("reads the entries at given positions", async () => {
      for (const runId of "abc") await finishTurn(runId);
      await finishTurn("d", "u");
      expect(await store.readThreadAt("t", [0, 2, 3, 2 ** 32])).toEqual(["a", "c"]);
      expect(await store.readThreadAt("t", [])).toEqual([]);
      expect(await store.readThreadAt("v", [0])).toEqual([]);
    });

    it("writes behind its fence to a free thread, whose log then outlasts its runs", async () => {
      await store.create(turn("r"), []);
      expect(await store.writeThread("t", { expect: 1, entry: "x" })).toBe("conflict");
      expect(await store.writeThread("t", { expect: 0, entry: "x", prune: true })).toBe(
        "thread-busy",
      );
      await move("r", "done", { threadEntry: "r" });
      const outcomes = await race(() => store.writeThread("t", { expect: 1, entry: "x" }));
      expect(tally(outcomes)).toEqual({ ok: 1, conflict: 29 });
      await store.delete("r");
      expect(await store.readThread("t", 0)).toEqual(["r", "x"]);
    });

    it.each([
      ["prunes", () => store.writeThread("t", { expect: 2, entry: "x", prune: true }), "ok", ["x"]],
      ["deletes", () => store.deleteThread("t"), true, []],
    ])("%s a thread with all its runs, and no other", async (_, write, outcome, log) => {
      await finishTurn("other", "u");
      for (const runId of "ab") await finishTurn(runId);
      expect(await write()).toBe(outcome);
      expect(await store.readThread("t", 0)).toEqual(log);
      expect(await find({ metadata: { user: "7" } })).toEqual(["other"]);
      expect(await store.readInbox("other", 0)).toEqual(["x"]);
      await finishTurn("a");
      expect(await store.readInbox("a", 0)).toEqual(["x"]);
      expect(await store.readThread("t", 0)).toEqual([...log, "a"]);
    });

    it("deletes a busy thread", async () => {
      for (const runId of "ab") await store.create(turn(runId), []);
      expect(await store.deleteThread("t")).toBe(true);
      expect([await find(), await due(), await holder()]).toEqual([[], [], undefined]);
    });
  });

  it("answers any sequence of calls as a fresh memory store does", async () => {
    const { constant, constantFrom: oneOf, nat, record, tuple } = fc;
    const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
    const runId = oneOf(..."abcde");
    const status = oneOf("queued", "queued", "paused", ...HOLDING, ...FINISHED);
    const metadata = maybe(fc.dictionary(oneOf("x", "y"), oneOf("1", "2")));
    const run = record({
      runId,
      status,
      metadata,
      threadId: oneOf("t", "t", null),
      maxWaitingTurns: nat(3),
    });
    const inbox = maybe(record({ seen: nat(2), taken: nat(1) }));
    const change = record({ status, inbox, wakeAt: maybe(nat(9)), threadEntry: maybe(runId) });
    const fence = oneOf(0, 1, HOLDING, [...HOLDING, ...FINISHED]);
    const often = (weight: number, ...parts) => ({ weight, arbitrary: tuple(...parts) });
    const call = fc.oneof(
      often(
        8,
        constant("create"),
        run.map((more) => turn(more.runId, more)),
        constant([]),
      ),
      often(
        12,
        constant("append"),
        runId,
        tuple(fence, change).map(([at, more]) => commit(at, ["e"], more)),
      ),
      often(
        5,
        constant("post"),
        runId,
        record({ id: maybe(runId), maxUnread: nat(3) }).map((more) => message("m", more)),
      ),
      often(4, constant("delete"), runId),
      often(
        3,
        constant("writeThread"),
        constant("t"),
        record({ expect: nat(2), entry: runId, prune: fc.boolean() }),
      ),
      often(1, constant("deleteThread"), constant("t")),
    );
    const view = async (of: Required<Store>) => ({
      runs: (await of.list({})).map((run) => ({ ...run, createdAt: 0, updatedAt: 0 })),
      due: idsOf(await of.due({ graph: "g", now: 5, includeRunning: true, limit: 9 })).sort(),
      found: idsOf(await of.find({ metadata: { x: "1" }, order: "newest" })),
      thread: await of.getThread("t"),
      log: await of.readThread("t", 0),
      inbox: await of.readInbox("a", 0),
    });
    const model = memoryStore();
    for (const [method, ...args] of fc.sample(call, { seed: 1, numRuns: 600 })) {
      expect(await store[method](...args)).toBe(await model[method](...args));
      expect(await view(store)).toStrictEqual(await view(model));
    }
  });

  it("refuses calls once it is closed", async () => {
    await store.close();
    for (const call of [
      () => find(),
      () => due(),
      () => store.post("r", message("x")),
      () => store.readInbox("r", 0),
      () => store.getThread("t"),
      () => store.readThreadAt("t", [0]),
      () => store.writeThread("t", { expect: 0, entry: "x" }),
      () => store.deleteThread("t"),
    ]) {
      await expect(call()).rejects.toMatchObject({ code: "STORE_FAILED" });
    }
  });
}
