import { describe, expect, it } from "vitest";
import { AWKWARD_TEXTS, child, FINISHED, locked, newRun, race, times } from "./inputs.js";
import { claim, due, ids, move, store } from "./subject.js";

const holders = (lock = "k") => ids({ lock });

async function lineUp(runIds: string, count = 1, more = {}) {
  for (const runId of runIds) await store.create(locked(runId, count, more), []);
}

export function locks() {
  describe("locks", () => {
    it("lets so many runs be due, and no other be claimed or go on", async () => {
      await lineUp("abc", 2);
      expect([await holders(), await due()]).toEqual([
        ["a", "b"],
        ["a", "b"],
      ]);
      expect(await store.get("c")).toMatchObject({
        lock: { key: "k", count: 2 },
        awaitsLock: true,
      });
      expect(await claim(["c"])).toEqual([]);
      expect([await move("c", "running"), await move("c", "paused")]).toEqual([
        "conflict",
        "conflict",
      ]);
      expect(await move("c", "queued")).toBe("ok");
      expect(await due()).toEqual(["a", "b"]);
    });

    it("stays with a run through its pauses, and passes on when it ends or is deleted", async () => {
      await lineUp("abcde");
      for (const status of ["running", "paused", "queued"]) await move("a", status);
      for (const [place, status] of FINISHED.entries()) {
        expect(await holders()).toEqual(["abc"[place]]);
        await move("abc"[place]!, status);
      }
      await store.delete("d");
      expect([await holders(), await due()]).toEqual([["e"], ["e"]]);
    });

    it("puts a resumed run at the back", async () => {
      await lineUp("abc");
      await move("a", "failed");
      expect([await move("a", "running"), await move("a", "queued")]).toEqual(["conflict", "ok"]);
      await move("b", "done");
      expect(await holders()).toEqual(["c"]);
      await move("c", "done");
      expect(await holders()).toEqual(["a"]);
    });

    it("lets no run with a higher count overtake, until the one ahead has left", async () => {
      await lineUp("ab");
      await lineUp("cde", 3);
      expect(await holders()).toEqual(["a"]);
      await move("b", "cancelled");
      expect(await holders()).toEqual(["a", "c", "d"]);
    });

    it("passes over a run that awaits its turn, which keeps its place", async () => {
      await store.create(newRun("first", { threadId: "t" }), []);
      await lineUp("a", 1, { threadId: "t" });
      await lineUp("bc");
      await move("first", "done");
      expect([await holders(), await due()]).toEqual([["b"], ["b"]]);
      await move("b", "done");
      expect(await holders()).toEqual(["a"]);
    });

    it("goes with the thread to the next turn, if that is ahead", async () => {
      await lineUp("ab", 1, { threadId: "t" });
      await lineUp("c");
      await move("a", "done");
      expect(await due()).toEqual(["b"]);
      await store.deleteThread("t");
      expect(await due()).toEqual(["c"]);
    });

    it.each([
      ["ends", () => move("first", "done")],
      ["is deleted", () => store.delete("first")],
    ])("is given to a turn when a holder without one %s", async (_, free) => {
      await store.create(newRun("first", { threadId: "t" }), []);
      await lineUp("a", 1, { threadId: "t" });
      await free();
      expect([await holders(), await due()]).toEqual([["a"], ["a"]]);
    });

    it("tells keys apart, also among the children of one write", async () => {
      const keys = [...AWKWARD_TEXTS, ...AWKWARD_TEXTS];
      const children = keys.map((key, i) => child(`${i}`, { lock: { key, count: 1 } }));
      await store.create(newRun("parent", { children }), []);
      expect(await Promise.all(AWKWARD_TEXTS.map((key) => holders(key)))).toEqual(
        times(AWKWARD_TEXTS.length, (i) => [`${i}`]),
      );
    });

    it("has its count of holders, however runs come and go at once", async () => {
      await race((i) => store.create(locked(`${i}`, 3, { threadId: `${i % 7}` }), []));
      for (let left = 30; left > 0;) {
        const holding = await holders();
        const mayHold = (await store.list({ status: "queued" })).filter((run) => !run.awaitsTurn);
        expect(holding).toHaveLength(Math.min(3, mayHold.length));
        await Promise.all(holding.map((id, i) => (i ? move(id, "done") : store.delete(id))));
        left -= Math.max(1, holding.length);
      }
      expect(await ids({ status: "queued" })).toEqual([]);
    });
  });
}
