import { describe, expect, it } from "vitest";
import { commit, HOLDING, lease, newRun, race, tally, times } from "./inputs.js";
import { everything, ids, store } from "./subject.js";

export function races() {
  describe("races", () => {
    it.each([
      ["length", 0],
      ["status", ["queued"]],
    ])("lets one of many appends past an expected %s", async (_, expected) => {
      await store.create(newRun("r", { status: "queued" }), []);
      const outcomes = await race((i) => store.append("r", commit(expected, [`${i}a`, `${i}b`])));
      expect(tally(outcomes)).toEqual({ ok: 1, conflict: 29 });
      const winner = outcomes.indexOf("ok");
      expect(await store.read("r", 0)).toEqual([`${winner}a`, `${winner}b`]);
    });

    it("keeps whole every commit whose `expect` goes on holding", async () => {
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

    it("answers each of many steps by its own conditions", async () => {
      await race((i) => store.create(newRun(`${i}`, { lease: lease("me") }), []));
      const conditions = [{ fence: 1, inboxLength: 0 }, { fence: 2 }, { inboxLength: 1 }];
      const outcomes = await race((i) => store.append(`${i}`, commit(0, ["a"], conditions[i % 3])));
      expect(outcomes).toEqual(times(30, (i) => (i % 3 ? "conflict" : "ok")));
      expect(await race((i) => store.read(`${i}`, 0))).toEqual(
        times(30, (i) => (i % 3 ? [] : ["a"])),
      );
    });
  });
}
