import { describe, expect, it } from "vitest";
import { commit, FINISHED, LAST_DATE, message, nextMillisecond, turn } from "./inputs.js";
import { due, move, store } from "./subject.js";

export function dueRuns() {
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
      expect(await due({ recover: true })).toEqual(["4", "0"]);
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

    it("gives a queue's runs, whatever their graphs", async () => {
      const onQueue = { threadId: null, queue: "q" };
      await store.create(turn("lost", { ...onQueue, status: "running" }), []);
      await store.create(turn("timer", onQueue), []);
      await move("timer", "paused", { wakeAt: 5 });
      await store.create(turn("nameless", { ...onQueue, graph: undefined }), []);
      await store.create(turn("named", onQueue), []);
      await store.create(turn("elsewhere", { ...onQueue, queue: "g" }), []);
      await store.create(turn("direct", { threadId: null, graph: "q" }), []);
      expect(await due({ queue: "q" })).toEqual(["nameless", "named"]);
      expect(await due({ queue: "q", now: 5, recover: true, limit: 3 })).toEqual([
        "lost",
        "timer",
        "nameless",
      ]);
      expect(await due()).toEqual([]);
    });

    it("gives a queue's run once its thread is passed to it", async () => {
      for (const runId of "ab") await store.create(turn(runId, { queue: "q" }), []);
      expect(await due({ queue: "q" })).toEqual(["a"]);
      await move("a", "done");
      expect(await due({ queue: "q" })).toEqual(["b"]);
    });
  });
}
