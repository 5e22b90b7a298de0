import { describe, expect, it } from "vitest";
import { AWKWARD_TEXTS, commit, FINISHED, HOLDING, lease, newRun, times } from "./inputs.js";
import { everything, ids, move, store } from "./subject.js";

export function journals() {
  describe("journals", () => {
    it("records a new run", async () => {
      const run = newRun("r", { threadId: "t", queue: "q", status: "queued" });
      const before = Date.now();
      expect(await store.create(run, ["a", "b"])).toBe("ok");
      const record = (await store.get("r"))!;
      const { createdAt } = record;
      expect(record).toEqual({ ...run, length: 2, fence: 0, createdAt, updatedAt: createdAt });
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

    it("appends by length or by status, and reads from any position", async () => {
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
    ])("tells a run from a deleted one of its id, expecting %j", async (expected, status) => {
      await store.create(newRun("r"), ["a"]);
      await store.delete("r");
      await store.create(newRun("r", { token: "second" }), ["b"]);
      const append = (token) => store.append("r", commit(expected, [token], { token, status }));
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

  describe("pages", () => {
    it.each([
      [0, 2, Infinity, ["a", "bb"]],
      [1, 2, 1000, ["bb", "ccc"]],
      [3, 2, 1000, ["dddd"]],
      [4, 2, 1000, []],
      [2 ** 32, 2, 1000, []],
      [0, Infinity, 3, ["a", "bb"]],
      [0, 1000, 4, ["a", "bb", "ccc"]],
      [2, 1000, 1, ["ccc"]],
      [2, Infinity, Infinity, ["ccc", "dddd"]],
    ])("reads from %d up to %d entries or %d bytes", async (from, entries, bytes, expected) => {
      await store.create(newRun("r"), ["a", "bb", "ccc", "dddd"]);
      await store.create(newRun("next"), ["x"]);
      expect(await store.read("r", from, { entries, bytes })).toEqual(expected);
    });

    it("gives a whole journal, page after page", async () => {
      await store.create(newRun("r"), AWKWARD_TEXTS);
      const page = { entries: 4, bytes: 20 };
      const read: string[] = [];
      for (let turns = 0; turns < AWKWARD_TEXTS.length; turns++) {
        read.push(...(await store.read("r", read.length, page)));
      }
      expect(read).toEqual(AWKWARD_TEXTS);
      expect(await store.read("unknown", 0, page)).toEqual([]);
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
      ["a length too low", "conflict", () => store.append("live", commit(0, ["x"]))],
      ["a length too high", "conflict", () => store.append("live", commit(2, ["x"], more))],
      ["another status", "conflict", () => store.append("live", commit(FINISHED, ["x"], more))],
      ["no status at all", "conflict", () => store.append("live", commit([], ["x"], more))],
      ["a wrong length on a busy thread", "conflict", () => store.append("old", commit(0, ["x"]))],
      ...[{ fence: 0 }, { fence: 2 }, { inboxLength: 1 }, { token: "second" }].flatMap((wrong) =>
        [{}, more, { lease: lease("you") }].map((rest) => [
          JSON.stringify({ ...wrong, ...rest }),
          "conflict",
          () => store.append("live", commit(1, ["x"], { ...wrong, ...rest })),
        ]),
      ),
      [
        "a revival under a lease",
        "thread-busy",
        () => move("old", "running", { lease: lease("you") }),
      ],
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
      await store.create(newRun("live", { threadId: "t", lease: lease("me") }), ["b"]);
      const before = await everything();
      expect(await write()).toBe(outcome);
      expect(await everything()).toEqual(before);
    });
  });
}
