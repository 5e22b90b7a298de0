import { beforeEach, describe, expect, it } from "vitest";
import {
  AWKWARD_TEXTS,
  commit,
  LAST_DATE,
  message,
  newRun,
  nextMillisecond,
  times,
  turn,
} from "./inputs.js";
import { due, ids, move, store } from "./subject.js";

export function records() {
  describe("records", () => {
    it("has no member that is unset", async () => {
      await store.create(newRun("r", { graph: undefined, metadata: {} }), []);
      await move("r", "paused", { inbox: { seen: 0, taken: 0 } });
      const members = "createdAt fence length queue runId status threadId token updatedAt".split(
        " ",
      );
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
      expect(await store.list({ metadata: { user: "7" } })).toStrictEqual([record]);
      const query = { graph: "g", now: 5, recover: false, limit: 1 };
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
        expect(await ids({ graph: text })).toEqual([text]);
        expect(await ids({ metadata: own })).toEqual([text]);
        expect(await due({ graph: text })).toEqual([text]);
        expect(await store.getThread(text)).toEqual({ length: 0, heldBy: text });
        await move(text, "done");
        await store.writeThread(text, { expect: 0, entry: text });
        expect(await store.readThreadAt(text, [0])).toEqual([text]);
      }
      await store.create(newRun("all", { metadata }), []);
      expect(Object.entries((await store.get("all"))!.metadata!)).toEqual(Object.entries(metadata));
      expect(await ids({ metadata })).toEqual(["all"]);
    });

    it("keeps metadata of the largest size", async () => {
      const wide = (length: number, seed: number) =>
        times(length, (i) => String.fromCharCode(0x4e00 + (((i + seed) * 7919) % 20000))).join("");
      const metadata = Object.fromEntries(times(32, (i) => [wide(128, i), wide(1024, 200 + i)]));
      await store.create(newRun("r", { metadata }), []);
      expect(await store.list({ metadata })).toMatchObject([{ metadata }]);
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

    it("filters by the time of the last update, from `since` to just short of `before`", async () => {
      await nextMillisecond();
      await move("m", "paused");
      await nextMillisecond();
      await move("z", "done");
      const { updatedAt } = (await store.get("m"))!;
      expect(await ids({ since: updatedAt })).toEqual([..."zm"]);
      expect(await ids({ since: updatedAt + 1 })).toEqual(["z"]);
      expect(await ids({ before: updatedAt })).toEqual([..."ak"]);
      expect(await ids({ since: updatedAt, before: updatedAt + 1 })).toEqual(["m"]);
      expect(await ids({ since: 0, before: LAST_DATE, order: "newest" })).toEqual([..."kamz"]);
      expect(await ids({ since: updatedAt, after: "z", limit: 1 })).toEqual(["m"]);
      expect(await ids({ before: updatedAt, status: "done" })).toEqual(["k"]);
      expect(await ids({ since: updatedAt, threadId: "t" })).toEqual(["z"]);
    });

    it("counts a running run's step as an update", async () => {
      await nextMillisecond();
      await store.append("a", commit(0, ["step"]));
      const { updatedAt } = (await store.get("a"))!;
      expect(await ids({ since: updatedAt })).toEqual(["a"]);
      expect(await ids({ before: updatedAt })).toEqual([..."zmk"]);
    });
  });

  describe("list, by graph and labels", () => {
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
      expect(await ids(query)).toEqual([...expected]);
    });

    it("forgets the labels of a deleted run", async () => {
      await store.delete("k");
      await expect(store.list({ after: "k" })).rejects.toMatchObject({ code: "UNKNOWN_RUN" });
      await store.create(newRun("k"), []);
      expect(await ids({ metadata: { use: "r1" } })).toEqual([]);
    });
  });
}
