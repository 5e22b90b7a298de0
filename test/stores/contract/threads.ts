import { beforeEach, describe, expect, it } from "vitest";
import { commit, FINISHED, HOLDING, idsOf, message, newRun, race, tally, turn } from "./inputs.js";
import { due, everything, holder, ids, move, store } from "./subject.js";

export function threads() {
  describe("a thread's holder", () => {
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
      expect(served).toEqual(await ids());
    });
  });

  describe("a thread's log", () => {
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

    it("writes at the expected length to a free thread, whose log then outlasts its runs", async () => {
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
      expect(await ids({ metadata: { user: "7" } })).toEqual(["other"]);
      expect(await store.readInbox("other", 0)).toEqual(["x"]);
      await finishTurn("a");
      expect(await store.readInbox("a", 0)).toEqual(["x"]);
      expect(await store.readThread("t", 0)).toEqual([...log, "a"]);
    });

    it("deletes a busy thread", async () => {
      for (const runId of "ab") await store.create(turn(runId), []);
      expect(await store.deleteThread("t")).toBe(true);
      expect([await ids(), await due(), await holder()]).toEqual([[], [], undefined]);
    });
  });
}
