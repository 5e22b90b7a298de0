import { describe, expect, it } from "vitest";
import { child, commit, EVERY_STATUS, file, message, newRun, race, tally, turn } from "./inputs.js";
import { claim, due, followUp, holder, ids, move, store } from "./subject.js";

const owes = async (runId: string) => (await store.get(runId))!.owesFollowUp ?? false;
const taking = (...runIds: string[]) => ({
  takes: runIds.map((runId) => ({ runId, token: "first", entry: `took ${runId}` })),
});

export function ties() {
  describe("children", () => {
    it("are made by their parent's commit, in order and due", async () => {
      await store.create(newRun("p", { threadId: "t" }), []);
      const more = { queue: "q", detached: true, metadata: { a: "1" } };
      await store.append("p", commit(0, ["e"], { children: [child("z"), child("a", more)] }));
      expect(await store.list({ parent: "p" })).toMatchObject([
        { runId: "z", parent: "p", status: "queued", threadId: null, length: 1, graph: "g" },
        { runId: "a", parent: "p", ...more },
      ]);
      expect([await due(), await due({ queue: "q" })]).toEqual([["z"], ["a"]]);
      expect(await store.read("z", 0)).toEqual(["born"]);
    });

    it.each([
      ["the commit is refused", 5, ["a"]],
      ["an id is taken", 0, ["a", "p"]],
      ["two have one id", 0, ["a", "a"]],
    ])("are not made if %s, and nor is anything else", async (_, length, runIds) => {
      await store.create(newRun("p"), []);
      const memory = { name: "m", key: "k" };
      const along = {
        children: runIds.map((runId) => child(runId)),
        memories: [{ ...memory, entry: "e" }],
        files: [file("x")],
      };
      expect(await store.append("p", commit(length, ["e"], along))).toBe("conflict");
      expect(await store.list({})).toMatchObject([{ runId: "p", length: 0 }]);
      expect(await store.readMemory(memory)).toBeUndefined();
      expect(await store.readFile({ runId: "p" }, "x")).toBeUndefined();
    });

    it("owe a follow-up once they end, unless they are detached", async () => {
      await store.create(
        newRun("p", { children: [child("a"), child("b", { detached: true })] }),
        [],
      );
      for (const runId of "ab") await move(runId, "failed", { version: "old" });
      await store.post("a", message("late", { expect: EVERY_STATUS }));
      expect([await owes("a"), await owes("b")]).toEqual([true, false]);
      expect([await due({ versions: ["new"] }), await claim(["a"])]).toEqual([["a"], []]);
      await store.followedUp({ runId: "a", token: "second", length: 1 });
      await store.followedUp({ runId: "a", token: "first", length: 2 });
      expect(await owes("a")).toBe(true);
      await followUp("a");
      expect([await owes("a"), await due()]).toEqual([false, []]);
    });

    it("make their parent owe one, while an attached one has not ended", async () => {
      await store.create(newRun("p"), []);
      await move("p", "failed", { children: [child("a"), child("b", { detached: true })] });
      expect(await owes("p")).toBe(true);
      await move("p", "running");
      expect(await owes("p")).toBe(false);
      await move("a", "done");
      await move("p", "done");
      expect(await owes("p")).toBe(false);
    });

    it("stay due if they were resumed before their follow-up", async () => {
      await store.create(newRun("p", { children: [child("a")] }), []);
      for (const status of ["failed", "queued"]) await move("a", status);
      await followUp("a");
      expect(await due()).toEqual(["a"]);
    });
  });

  describe("taking turns in", () => {
    async function lineUp(more = {}) {
      await store.create(turn("h", { status: "running" }), []);
      for (const runId of "abc") await store.create(turn(runId, more), ["input"]);
    }

    it("ends them, and leaves the others their places", async () => {
      await lineUp({ lock: { key: "k", count: 1 } });
      expect(await move("h", "done", taking("a", "c"))).toBe("ok");
      expect(await store.get("a")).toMatchObject({ status: "done", joined: "h", length: 2 });
      expect(await store.read("c", 0)).toEqual(["input", "took c"]);
      expect([await holder(), await due(), await ids({ lock: "k" })]).toEqual(["b", ["b"], ["b"]]);
    });

    it("takes none if one is gone, cancelling, named twice or on another thread", async () => {
      await lineUp();
      for (const runId of "xy") await store.create(turn(runId, { threadId: "other" }), []);
      await store.post("b", message("stop", { cancels: true }));
      await move("c", "cancelled");
      const stale = { takes: [{ runId: "a", token: "second", entry: "e" }] };
      for (const change of [...[..."abchy?"].map((other) => taking("a", other)), stale]) {
        expect(await store.append("h", commit(0, ["e"], change))).toBe("turn-gone");
      }
      expect(await move("b", "queued", taking("a"))).toBe("turn-gone");
      expect(await store.append("h", commit(9, [], taking("?")))).toBe("conflict");
      expect([await store.read("h", 0), await store.read("a", 0)]).toEqual([[], ["input"]]);
    });

    it("lets a turn be either taken or cancelled, when both are tried at once", async () => {
      await lineUp();
      const outcomes = await race((i) =>
        i % 2
          ? move("h", "running", taking("a"))
          : store.append("a", commit(["queued"], [], { status: "cancelled" })),
      );
      expect(tally(outcomes).ok).toBe(1);
    });
  });

  describe("versions", () => {
    it("finds and claims only the runs of the given versions, and those of none", async () => {
      for (const version of ["1", "2", undefined]) {
        await store.create(turn(`${version}`, { threadId: null, version }), []);
      }
      expect(await due()).toEqual(["1", "2", "undefined"]);
      expect(await due({ versions: ["2", "3"], limit: 1 })).toEqual(["2"]);
      expect(await due({ versions: [] })).toEqual(["undefined"]);
      expect(await claim(["1", "2"], { versions: ["2"] })).toMatchObject([{ version: "2" }]);
    });

    it("gives a claim's version only to a run that has none, and has not begun", async () => {
      await store.create(turn("new", { threadId: null }), ["input"]);
      await store.create(turn("begun", { threadId: null }), ["input", "step"]);
      await store.create(turn("pinned", { threadId: null, version: "1" }), ["input"]);
      const claimed = await claim(["new", "begun", "pinned"], { version: "2" });
      expect(claimed.map(({ version }) => version)).toEqual(["2", undefined, "1"]);
      await store.append("begun", commit(2, ["step"], { version: "3" }));
      await store.append("begun", commit(3, ["step"]));
      expect((await store.get("begun"))!.version).toBe("3");
    });
  });
}
