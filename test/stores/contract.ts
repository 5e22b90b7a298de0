import fc from "fast-check";
import { afterEach, beforeEach, describe, expect, it } from "vitest";
import { memoryStore } from "../../src/durable/store/memory-store.js";
import type { RunStatus, Store } from "../../src/durable/store/store.js";

export const HOLDING: RunStatus[] = ["queued", "running", "paused"];
export const FINISHED: RunStatus[] = ["done", "failed", "cancelled"];

export const AWKWARD_TEXTS = [
  "",
  " ",
  "a:b:c",
  `it's "quoted" \\ \\" {a,b}`,
  "'); DROP TABLE runs; --",
  "$1 ?1 %_",
  "NULL",
  "1",
  "1.0",
  "__proto__",
  "Case",
  "case",
  "\u00e9",
  "e\u0301",
  "\ufeffline\r\nbreak\t",
  "运行 تشغيل запуск 🧵",
  // Three bytes each and no repeats, so that no index can compress it to fit.
  Array.from({ length: 512 }, (_, i) => String.fromCharCode(0x4e00 + ((i * 7919) % 20000))).join(
    "",
  ),
];

export const newRun = (runId: string, more = {}) => ({
  runId,
  token: "first",
  threadId: null,
  queue: null,
  status: "running" as RunStatus,
  ...more,
});

export const commit = (fence: number | RunStatus[], entries: string[], more = {}) => ({
  expect: fence,
  entries,
  status: "running" as RunStatus,
  ...more,
});

export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

export const tally = (outcomes: unknown[]) =>
  Object.fromEntries(
    outcomes.map((one) => [one, outcomes.filter((other) => other === one).length]),
  );

/** What every store must do. `open` gives an empty one. */
export function storeContract(open: () => Store | Promise<Store>) {
  let store: Store;
  beforeEach(async () => void (store = await open()));
  afterEach(() => store.close());

  const ids = async (filter = {}) => (await store.list(filter)).map((run) => run.runId);
  const everything = async () => {
    const runs = await store.list({});
    const journals = await Promise.all(runs.map((run) => store.read(run.runId, 0)));
    return { runs, journals, log: await store.readThread("t", 0) };
  };

  describe("journals", () => {
    it("records a new run", async () => {
      const run = newRun("r", { threadId: "t", queue: "q", status: "queued" });
      const before = Date.now();
      expect(await store.create(run, ["a", "b"])).toBe("ok");
      const record = (await store.get("r"))!;
      const { createdAt } = record;
      expect(record).toEqual({ ...run, length: 2, createdAt, updatedAt: createdAt });
      expect(Number.isInteger(createdAt)).toBe(true);
      expect(createdAt).toBeGreaterThanOrEqual(before);
      expect(createdAt).toBeLessThanOrEqual(Date.now());
      expect(await store.list({})).toEqual([record]);
    });

    it("knows nothing of an unknown run or thread", async () => {
      expect(await store.get("r")).toBeUndefined();
      expect(await store.read("r", 0)).toEqual([]);
      expect(await store.readThread("t", 0)).toEqual([]);
      expect(await store.append("r", commit(0, ["a"]))).toBe("conflict");
      expect(await store.append("r", commit(HOLDING, ["a"]))).toBe("conflict");
      expect(await store.delete("r")).toBe(false);
      expect(await ids()).toEqual([]);
    });

    it("appends behind either fence, and reads from any position", async () => {
      await store.create(newRun("r"), []);
      expect(await store.read("r", 0)).toEqual([]);
      expect(await store.append("r", commit(0, ["a", "b"]))).toBe("ok");
      expect(await store.append("r", commit(HOLDING, ["c"]))).toBe("ok");
      expect(await store.append("r", commit(3, [], { status: "paused" }))).toBe("ok");
      expect(await store.get("r")).toMatchObject({ length: 3, status: "paused", threadId: null });
      const tails = await Promise.all([0, 2, 3, 4, 2 ** 32].map((from) => store.read("r", from)));
      expect(tails).toEqual([["a", "b", "c"], ["c"], [], [], []]);
    });

    it.each([
      [1, "running"],
      [1, "done"],
      [HOLDING, "running"],
    ])("tells a run from a deleted one of its id, behind the fence %j", async (fence, status) => {
      await store.create(newRun("r"), ["a"]);
      await store.delete("r");
      await store.create(newRun("r", { token: "second" }), ["b"]);
      const append = (token) => store.append("r", commit(fence, [token], { token, status }));
      expect([await append("first"), await append("second")]).toEqual(["conflict", "ok"]);
      expect(await store.read("r", 0)).toEqual(["b", "second"]);
    });

    it.each(["running", "done"])("moves updatedAt with a commit that is %s", async (status) => {
      await store.create(newRun("r"), []);
      const { createdAt } = (await store.get("r"))!;
      await expect.poll(Date.now, { interval: 1 }).toBeGreaterThan(createdAt);
      await store.append("r", commit(0, ["a"], { status }));
      const record = (await store.get("r"))!;
      expect(record.createdAt).toBe(createdAt);
      expect(record.updatedAt).toBeGreaterThan(createdAt);
    });

    it("shares no list with its caller", async () => {
      const entries = ["a"];
      await store.create(newRun("r"), entries);
      entries.push("b");
      (await store.read("r", 0)).push("c");
      expect(await store.read("r", 0)).toEqual(["a"]);
    });

    it("keeps any text as it is, as an id and as an entry", async () => {
      for (const text of AWKWARD_TEXTS) {
        const run = newRun(text, { threadId: text, queue: text });
        expect(await store.create(run, [text])).toBe("ok");
        await store.append(text, commit(1, AWKWARD_TEXTS, { threadEntry: text }));
      }
      for (const [index, text] of AWKWARD_TEXTS.entries()) {
        expect(await store.get(text)).toMatchObject({ runId: text, threadId: text, queue: text });
        expect(await store.read(text, 0)).toEqual([text, ...AWKWARD_TEXTS]);
        expect(await store.readThread(text, 0)).toEqual([text]);
        expect(await ids({ threadId: text })).toEqual([text]);
        expect(await ids({ queue: text })).toEqual([text]);
        expect(await ids({ after: text })).toEqual(AWKWARD_TEXTS.slice(index + 1));
        expect(await store.delete(text)).toBe(true);
      }
    });

    it("keeps a large entry, and a commit of many", async () => {
      const large = `{"é\\":"${"🧵 text ".repeat(1_000_000)}"}`;
      const many = times(5000, String);
      await store.create(newRun("r"), [large]);
      await store.append("r", commit(1, many));
      const [first, ...rest] = await store.read("r", 0);
      expect(first === large).toBe(true);
      expect(rest).toEqual(many);
    });
  });

  describe("refusals", () => {
    const more = { status: "paused", threadEntry: "x" };
    const onThread = (status: string) => ({ threadId: "t", status });
    it.each([
      ["a used id", "conflict", () => store.create(newRun("old", { threadId: "u" }), ["x"])],
      [
        "a used id on a busy thread",
        "conflict",
        () => store.create(newRun("old", onThread("queued")), []),
      ],
      ["a fence too low", "conflict", () => store.append("live", commit(0, ["x"]))],
      ["a fence too high", "conflict", () => store.append("live", commit(2, ["x"], more))],
      ["another status", "conflict", () => store.append("live", commit(FINISHED, ["x"], more))],
      ["no status at all", "conflict", () => store.append("live", commit([], ["x"], more))],
      ["a bad fence on a busy thread", "conflict", () => store.append("old", commit(0, ["x"]))],
      ["a second run", "thread-busy", () => store.create(newRun("new", onThread("queued")), ["x"])],
      ["a revival by length", "thread-busy", () => store.append("old", commit(1, ["x"]))],
      [
        "a revival by status",
        "thread-busy",
        () => store.append("old", commit(FINISHED, ["x"], more)),
      ],
    ])("answers %s with %s, and changes nothing", async (_, outcome, write) => {
      await store.create(newRun("old", onThread("running")), []);
      await store.append("old", commit(0, ["a"], { status: "failed", threadEntry: "log" }));
      await store.create(newRun("live", onThread("running")), ["b"]);
      const before = await everything();
      expect(await write()).toBe(outcome);
      expect(await everything()).toEqual(before);
    });
  });

  describe("threads", () => {
    it.each(HOLDING)("is held by a %s run, against unfinished runs only", async (status) => {
      await store.create(newRun("a", { threadId: "t", status }), []);
      expect(await store.create(newRun("b", { threadId: "t", status: "done" }), [])).toBe("ok");
      expect(await store.append("b", commit(0, [], { status: "cancelled" }))).toBe("ok");
      expect(await store.create(newRun("c", { threadId: "t" }), [])).toBe("thread-busy");
      expect(await store.create(newRun("d", { threadId: "u" }), [])).toBe("ok");
      expect(await store.append("a", commit(0, [], { status: "paused" }))).toBe("ok");
    });

    it.each(FINISHED)("is freed by a %s run, which can take it again", async (status) => {
      await store.create(newRun("a", { threadId: "t" }), []);
      await store.append("a", commit(0, [], { status }));
      expect(await store.create(newRun("b", { threadId: "t" }), [])).toBe("ok");
      await store.delete("b");
      expect(await store.append("a", commit([status], []))).toBe("ok");
      expect(await store.create(newRun("c", { threadId: "t" }), [])).toBe("thread-busy");
    });

    it("keeps a log until the thread's last run is deleted", async () => {
      for (const [runId, threadId] of [
        ["c", "u"],
        ["d", null],
        ["a", "t"],
        ["b", "t"],
      ]) {
        await store.create(newRun(runId!, { threadId }), ["old"]);
        await store.append(runId!, commit(1, [], { status: "done", threadEntry: runId }));
      }
      expect(await store.readThread("t", 1)).toEqual(["b"]);
      expect(await store.readThread("t", 3)).toEqual([]);
      expect(await store.delete("b")).toBe(true);
      expect(await store.read("b", 0)).toEqual([]);
      expect(await store.readThread("t", 0)).toEqual(["a", "b"]);
      await store.delete("a");
      expect(await store.readThread("t", 0)).toEqual([]);
      expect(await store.readThread("u", 0)).toEqual(["c"]);

      await store.create(newRun("a", { threadId: "t" }), ["new"]);
      await store.append("a", commit(1, [], { threadEntry: "anew" }));
      expect(await everything()).toMatchObject({
        journals: [["old"], ["old"], ["new"]],
        log: ["anew"],
      });
    });
  });

  describe("list", () => {
    beforeEach(async () => {
      await store.create(newRun("z", { threadId: "t", queue: "q", status: "done" }), []);
      await store.create(newRun("m", { queue: "q" }), []);
      await store.create(newRun("a", { threadId: "t" }), []);
      await store.create(newRun("k", { queue: "p", status: "done" }), []);
      await store.append("z", commit(0, ["touched last"], { status: "done" }));
    });

    it.each([
      [{}, "zmak"],
      [{ threadId: "t" }, "za"],
      [{ queue: "q" }, "zm"],
      [{ status: "done" }, "zk"],
      [{ threadId: "t", queue: "q", status: "running" }, ""],
      [{ threadId: undefined, after: undefined, limit: undefined }, "zmak"],
      [{ limit: 0 }, ""],
      [{ limit: 2 }, "zm"],
      [{ limit: Infinity }, "zmak"],
      [{ after: "m", limit: 1 }, "a"],
      [{ after: "k" }, ""],
      [{ after: "m", status: "done", limit: 1 }, "k"],
    ])("filters and pages by %o, oldest first", async (filter, expected) => {
      expect(await ids(filter)).toEqual([...expected]);
    });

    it("refuses to page on from a run that is gone", async () => {
      await store.delete("m");
      await expect(store.list({ after: "m" })).rejects.toMatchObject({ code: "UNKNOWN_RUN" });
    });
  });

  describe("races", () => {
    const race = (write: (index: number) => Promise<unknown>) => Promise.all(times(30, write));

    it.each([
      ["length", 0],
      ["status", ["queued"]],
    ])("lets one of many appends past a fence of %s", async (_, fence) => {
      await store.create(newRun("r", { status: "queued" }), []);
      const outcomes = await race((i) => store.append("r", commit(fence, [`${i}a`, `${i}b`])));
      expect(tally(outcomes)).toEqual({ ok: 1, conflict: 29 });
      const winner = outcomes.indexOf("ok");
      expect(await store.read("r", 0)).toEqual([`${winner}a`, `${winner}b`]);
    });

    it("keeps whole every commit whose fence goes on holding", async () => {
      await store.create(newRun("r", { threadId: "t" }), []);
      await race((i) =>
        store.append("r", commit(HOLDING, [`${i}`, `${i}`], { threadEntry: `${i}` })),
      );
      const log = await store.readThread("t", 0);
      expect(new Set(log).size).toBe(30);
      expect(await store.read("r", 0)).toEqual(log.flatMap((entry) => [entry, entry]));
    });

    it("lets one of many creates have an id", async () => {
      const outcomes = await race((i) => store.create(newRun("r", { threadId: `${i}` }), [`${i}`]));
      expect(tally(outcomes)).toEqual({ ok: 1, conflict: 29 });
      expect(await store.read("r", 0)).toEqual([`${outcomes.indexOf("ok")}`]);
    });

    it("lets one of many creates and revivals have a thread", async () => {
      await race((i) => store.create(newRun(`old${i}`, { threadId: "t", status: "failed" }), []));
      const outcomes = await race((i) =>
        i % 2
          ? store.append(`old${i}`, commit(0, []))
          : store.create(newRun(`new${i}`, { threadId: "t" }), []),
      );
      expect(tally(outcomes)).toEqual({ ok: 1, "thread-busy": 29 });
      expect(await ids({ status: "running" })).toHaveLength(1);
    });

    it("removes a thread's log when all its runs are deleted at once", async () => {
      await race((i) => store.create(newRun(`${i % 10}`, { threadId: "t", status: "done" }), []));
      await store.append("0", commit(0, [], { threadEntry: "log" }));
      expect(tally(await race((i) => store.delete(`${i % 10}`)))).toEqual({ true: 10, false: 20 });
      expect(await everything()).toEqual({ runs: [], journals: [], log: [] });
    });

    it("shows a reader only whole commits", async () => {
      await store.create(newRun("r"), []);
      const seen = await race((i) =>
        i % 2 ? store.read("r", 0) : store.append("r", commit(HOLDING, ["a", "b"])),
      );
      expect(seen.filter(Array.isArray).map(({ length }) => length % 2)).toEqual(
        times(15, () => 0),
      );
    });
  });

  it("answers any sequence of writes as a fresh memory store does", async () => {
    const runId = fc.constantFrom("a", "b", "c");
    const token = fc.constantFrom("first", "second");
    const status = fc.constantFrom(...HOLDING, ...FINISHED);
    const entries = fc.array(fc.string(), { maxLength: 2 });
    const run = fc.record({
      runId,
      token,
      status,
      threadId: fc.constantFrom("t", null),
      queue: fc.constant(null),
    });
    const fence = fc.oneof(fc.nat(3), fc.subarray([...HOLDING, ...FINISHED]));
    const threadEntry = fc.option(fc.string(), { nil: undefined });
    const write = fc.oneof(
      fc.tuple(fc.constant("create"), run, entries),
      fc.tuple(
        fc.constant("append"),
        runId,
        fc.record({
          expect: fence,
          token: fc.option(token, { nil: undefined }),
          entries,
          status,
          threadEntry,
        }),
      ),
      fc.tuple(fc.constant("delete"), runId),
    );
    const model = memoryStore();
    for (const [method, ...args] of fc.sample(write, { seed: 1, numRuns: 600 })) {
      expect(await store[method](...args)).toBe(await model[method](...args));
      expect(await store.read("a", 0)).toEqual(await model.read("a", 0));
      expect(await store.readThread("t", 0)).toEqual(await model.readThread("t", 0));
    }
  });

  it("finishes the calls under way when it closes, and refuses later ones", async () => {
    const creates = times(30, (i) => store.create(newRun(`${i}`), []));
    await Promise.all([store.close(), store.close()]);
    expect(tally(await Promise.all(creates))).toEqual({ ok: 30 });
    for (const call of [
      () => store.create(newRun("r"), []),
      () => store.append("0", commit(0, [])),
      () => store.get("0"),
      () => store.list({}),
      () => store.read("0", 0),
      () => store.readThread("t", 0),
      () => store.delete("0"),
    ]) {
      await expect(call()).rejects.toMatchObject({
        code: "STORE_FAILED",
        message: expect.stringContaining("is closed"),
      });
    }
  });
}

/** What a store must do when `lose` takes the row of an entry away behind its back. */
export function damageContract(
  open: () => Promise<Store>,
  lose: (table: "entries" | "thread_entries", entry: string) => unknown,
) {
  it.each(["a", "b", "c"])("reports the loss of entry %s of a, b and c", async (lost) => {
    const store = await open();
    await store.create(newRun("r", { threadId: "t" }), []);
    for (const entry of "abc")
      await store.append("r", commit(HOLDING, [entry], { threadEntry: entry }));
    await lose("entries", lost);
    await lose("thread_entries", lost);
    const damaged = (owner: string) => ({
      code: "DAMAGED_JOURNAL",
      message: expect.stringContaining(owner),
    });
    for (const from of [0, "abc".indexOf(lost)]) {
      await expect(store.read("r", from)).rejects.toMatchObject(damaged('run "r"'));
      await expect(store.readThread("t", from)).rejects.toMatchObject(damaged('thread "t"'));
    }
    expect(await store.delete("r")).toBe(true);
    await store.close();
  });
}
