import { describe, expect, it } from "vitest";
import { child, LAST_DATE, newRun, nextMillisecond, times } from "./inputs.js";
import { followUp, ids, move, store } from "./subject.js";

const ended = (runId: string, more = {}) =>
  store.create(newRun(runId, { graph: "g", status: "done", ...more }), ["a"]);

function sweep(more = {}) {
  const scope = "queue" in more ? {} : { graph: "g" };
  return store.sweep({ ...scope, status: "done", before: LAST_DATE, limit: 1000, ...more });
}

export function sweeps() {
  describe("a sweep", () => {
    it("deletes the runs of its scope and status that ended before its time", async () => {
      await ended("old");
      await ended("failed", { status: "failed" });
      await ended("of another graph", { graph: "h" });
      await ended("on a queue", { queue: "g" });
      await ended("late", { status: "running" });
      await nextMillisecond();
      await move("late", "done");
      const { updatedAt } = (await store.get("late"))!;
      expect([await sweep({ before: -Infinity }), await sweep({ before: updatedAt })]).toEqual([
        0, 1,
      ]);
      expect([await store.read("old", 0), await sweep({ queue: "g" })]).toEqual([[], 1]);
      expect(await ids()).toEqual(["failed", "of another graph", "late"]);
    });

    it("stops at its limit, and shares the runs with others that sweep", async () => {
      await Promise.all(times(450, (i) => ended(`${i}`)));
      expect([await sweep({ limit: 0 }), await sweep({ limit: 230 })]).toEqual([0, 230]);
      const counts = await Promise.all(times(3, () => sweep()));
      expect([counts.reduce((a, b) => a + b), await ids()]).toEqual([220, []]);
    });

    it("leaves a thread its log and its labels, also when a later run is deleted", async () => {
      await ended("a", { threadId: "t", status: "running", metadata: { user: "7" } });
      await move("a", "done", { threadEntry: "log" });
      expect(await sweep()).toBe(1);
      await ended("b", { threadId: "t", metadata: { user: "8" } });
      await store.delete("b");
      expect(await store.readThread("t", 0)).toEqual(["log"]);
      expect(await store.listThreads({ limit: 9 })).toMatchObject([{ metadata: { user: "7" } }]);
    });

    it("spares a pinned run until its next commit, whatever becomes of its parent", async () => {
      await store.create(newRun("p", { children: [child("a", { detached: true })] }), []);
      await move("a", "done", { pinned: true });
      await move("p", "failed");
      expect(await sweep()).toBe(0);
      await move("a", "done");
      expect(await sweep()).toBe(1);
    });

    it("spares a run until its follow-up is done", async () => {
      await ended("p", { status: "failed", children: [child("a")] });
      await move("a", "done");
      expect(await sweep()).toBe(0);
      await followUp("a");
      expect(await sweep()).toBe(1);
    });

    it.each([
      ["ends", () => move("p", "failed")],
      ["is deleted", () => store.delete("p")],
      ["goes with its thread", () => store.deleteThread("t")],
    ])("spares children until their parent %s, and gets past them", async (_, end) => {
      const children = [child("a"), child("b", { detached: true })];
      await store.create(newRun("p", { threadId: "t", children }), []);
      for (const runId of "ab") await move(runId, "done");
      await followUp("a");
      await ended("other");
      expect([await sweep({ limit: 1 }), await sweep()]).toEqual([1, 0]);
      await end();
      expect(await sweep()).toBe(2);
    });

    it("spares them again once their parent is resumed", async () => {
      await store.create(newRun("p", { children: [child("a", { detached: true })] }), []);
      await move("a", "done");
      await sweep();
      for (const status of ["failed", "queued"]) await move("p", status);
      expect(await sweep()).toBe(0);
    });
  });
}
