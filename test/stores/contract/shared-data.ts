import { randomBytes } from "node:crypto";
import { describe, expect, it } from "vitest";
import {
  AWKWARD_TEXTS,
  child,
  commit,
  file,
  LAST_DATE,
  newRun,
  race,
  tally,
  times,
  turn,
} from "./inputs.js";
import { ids, move, store } from "./subject.js";

const memory = { name: "m", key: "k" };
const add = (entry: string) => store.addToMemory({ ...memory, entry });
const revise = (expect: string | null, next: string) => ({
  ...memory,
  entry: next,
  revision: { expect, next },
});
const read = async () => (await store.readMemory(memory))!;

const has = async (owner, hash = "x") => (await store.readFile(owner, hash)) !== undefined;
const thread = { threadId: "t" };

const write = (expect: string | null, text: string | null, more = {}) => ({
  scope: "s",
  name: "n",
  expect,
  next: text === null ? null : { text, dueAt: 5 },
  ...more,
});

export function sharedData() {
  describe("memories", () => {
    it("gain entries in order, by themselves and with a run's writes", async () => {
      const memories = (...entries: string[]) => entries.map((entry) => ({ ...memory, entry }));
      expect(await store.readMemory(memory)).toBeUndefined();
      await add("a");
      await store.create(newRun("r", { memories: memories("c", "b") }), []);
      await store.append("r", commit(0, [], { memories: memories(...AWKWARD_TEXTS) }));
      await store.delete("r");
      const entries = ["a", "c", "b", ...AWKWARD_TEXTS];
      expect(await read()).toStrictEqual({
        token: expect.any(String),
        length: entries.length,
        entries,
      });
    });

    it("take a conditional write only at its revision, which no other write moves", async () => {
      expect(await store.addToMemory(revise("1", "2"))).toBe("memory-changed");
      expect([await add("a"), await store.addToMemory(revise(null, "1"))]).toEqual(["ok", "ok"]);
      await add("b");
      await store.foldMemory({ ...memory, token: (await read()).token, length: 3, entry: "all" });
      expect(await store.addToMemory(revise(null, "2"))).toBe("memory-changed");
      expect(await store.addToMemory(revise("1", "2"))).toBe("ok");
      expect(await read()).toMatchObject({ revision: "2", entries: ["all", "2"] });
      await store.deleteMemory(memory);
      expect(await store.addToMemory(revise("2", "3"))).toBe("memory-changed");
    });

    it("refuse the whole of a run's write if one has changed", async () => {
      const other = { name: "m", key: "other", entry: "x" };
      await store.create(newRun("r", { status: "running", memories: [revise(null, "1")] }), []);
      const memories = [other, revise(null, "2")];
      expect(await store.create(newRun("late", { memories }), [])).toBe("conflict");
      for (const status of ["running", "done"]) {
        const late = commit(0, ["step"], { status, memories });
        expect(await store.append("r", late)).toBe("memory-changed");
      }
      expect(await store.list({})).toMatchObject([{ runId: "r", status: "running", length: 0 }]);
      expect([await store.readMemory(other), (await read()).entries]).toEqual([undefined, ["1"]]);
    });

    it("take one of the writes that expect the same revision", async () => {
      const answers = await race(async (i) => {
        if (i % 2) return store.addToMemory(revise(null, `${i}`));
        await store.create(newRun(`${i}`), []);
        return store.append(`${i}`, commit(0, ["step"], { memories: [revise(null, `${i}`)] }));
      });
      expect(tally(answers)).toEqual({ ok: 1, "memory-changed": answers.length - 1 });
      expect((await read()).entries).toEqual([`${answers.indexOf("ok")}`]);
    });

    it("are told apart by name and key", async () => {
      const pairs = [["a", "bc"], ["ab", "c"], ...AWKWARD_TEXTS.map((text) => [text, text])];
      const writes = pairs.map(([name, key], i) => ({ name, key, entry: `${i}` }));
      await Promise.all(writes.map((one) => store.addToMemory(one)));
      for (const one of writes) expect((await store.readMemory(one))!.entries).toEqual([one.entry]);
    });

    it("fold up to a length, and never backwards or past their end", async () => {
      for (const entry of "abcd") await add(entry);
      const { token } = await read();
      for (const length of [3, 3, 2, 5]) {
        const entry = (await read()).entries.length === 4 ? "abc" : "wrong";
        await store.foldMemory({ ...memory, token, length, entry });
      }
      await add("e");
      expect(await read()).toEqual({ token, length: 5, entries: ["abc", "d", "e"] });
    });

    it("take no fold that was meant for a deleted one", async () => {
      await add("a");
      const { token } = await read();
      expect([await store.deleteMemory(memory), await store.deleteMemory(memory)]).toEqual([
        true,
        false,
      ]);
      for (const entry of "xy") await add(entry);
      await store.foldMemory({ ...memory, token, length: 2, entry: "old" });
      expect(await read()).toMatchObject({ length: 2, entries: ["x", "y"] });
    });

    it("count each write once, while others write, read and fold", async () => {
      const sum = ({ entries }) => entries.reduce((total, entry) => total + Number(entry), 0);
      await race(async (i) => {
        const keys = i % 2 ? ["k", "other"] : ["other", "k"];
        const memories = keys.map((key) => ({ name: "m", key, entry: "1" }));
        await store.create(newRun(`${i}`, { memories }), []);
        await store.append(`${i}`, commit(0, ["step"], { memories }));
        const log = await read();
        expect(sum(log)).toBe(log.length);
        await store.foldMemory({ ...memory, ...log, entry: `${sum(log)}` });
      });
      expect(await read()).toMatchObject({ length: 60, entries: ["60"] });
    });
  });

  describe("files", () => {
    it("come back as the bytes that they were", async () => {
      const bytes = new Uint8Array(randomBytes(300_000));
      const files = [bytes.subarray(7, 7), bytes, bytes.subarray(5, 9)].map((bytes, i) => ({
        hash: `${i}`,
        bytes,
      }));
      await store.create(newRun("r", { files: [...files, ...files] }), []);
      for (const { hash, bytes } of files) {
        const found = (await store.readFile({ runId: "r" }, hash))!;
        expect([found.constructor, Buffer.compare(found, bytes)]).toEqual([Uint8Array, 0]);
      }
    });

    it("are their owner's alone", async () => {
      const children = [child("c", { files: [file("y")] })];
      await store.create(turn("r", { files: [file("x")], children }), []);
      await store.create(newRun("t"), []);
      await store.create(turn("other", { threadId: "u" }), []);
      const owners = [thread, { threadId: "u" }, ...[..."rtc"].map((runId) => ({ runId }))];
      const found = (hash: string) => Promise.all(owners.map((owner) => has(owner, hash)));
      expect(await found("x")).toEqual([true, false, false, false, false]);
      expect(await found("y")).toEqual([false, false, false, false, true]);
    });

    it("stay for as long as a journal or the log names them", async () => {
      await store.create(turn("a", { files: [..."xyz"].map(file) }), []);
      await store.create(turn("b", { files: [file("y")] }), []);
      await move("a", "done", { threadEntry: "log", threadFiles: [file("z")] });
      const held = async () => Promise.all([..."xyz"].map((hash) => has(thread, hash)));
      await store.delete("a");
      expect(await held()).toEqual([false, true, true]);
      await move("b", "done");
      await store.sweep({ graph: "g", status: "done", before: LAST_DATE, limit: 9 });
      expect(await held()).toEqual([false, false, true]);
      await store.writeThread("t", { expect: 1, entry: "e", files: [file("x")] });
      await store.writeThread("t", {
        expect: 2,
        entry: "e",
        prune: true,
        files: [..."xy"].map(file),
      });
      expect(await held()).toEqual([true, true, false]);
      await store.deleteThread("t");
      await store.create(turn("again"), []);
      expect(await held()).toEqual([false, false, false]);
    });

    it("of a message are stored only if it is, and go with its run", async () => {
      const post = (hash: string, more = {}) => {
        const message = { token, expect: ["queued", "running"], id: hash, text: "m", maxUnread: 9 };
        return store.post("r", { ...message, files: [file(hash)], ...more });
      };
      await store.create(turn("r"), []);
      const { token } = (await store.get("r"))!;
      expect([await post("x"), await post("y", { id: "x" })]).toEqual(["ok", "duplicate"]);
      expect(await post("y", { maxUnread: 1 })).toBe("full");
      expect(await store.readFile(thread, "x")).toEqual(file("x").bytes);
      expect(await has(thread, "y")).toBe(false);
      await store.create(turn("next"), []);
      await store.delete("r");
      expect(await has(thread, "x")).toBe(false);
    });

    it("stay with one owner while others gain and lose them", async () => {
      await race(async (i) => {
        const runId = `${i}`;
        await store.create(newRun(runId, { files: [...(i % 2 ? "xy" : "yx")].map(file) }), []);
        expect(await store.readFile({ runId }, "x")).toEqual(file("x").bytes);
        await store.delete(runId);
        expect(await has({ runId })).toBe(false);
      });
    });
  });

  describe("schedules", () => {
    it("change only from the text that is expected", async () => {
      const outcomes = [];
      for (const [from, to] of [
        ["a", "b"],
        [null, "a"],
        [null, "b"],
        ["b", null],
        ["a", ""],
      ]) {
        outcomes.push(await store.writeSchedule(write(from, to)));
      }
      expect(outcomes).toEqual(["conflict", "ok", "conflict", "conflict", "ok"]);
      expect(await store.schedules("s")).toEqual([{ scope: "s", name: "n", text: "", dueAt: 5 }]);
      expect([await store.writeSchedule(write("", null)), await store.schedules("s")]).toEqual([
        "ok",
        [],
      ]);
    });

    it("are found by their scope and time", async () => {
      const dueTimes = [0, 5.5, LAST_DATE, Infinity];
      const text = AWKWARD_TEXTS.at(-1)!;
      for (const scope of [text, `${text}+`]) {
        for (const [i, dueAt] of dueTimes.entries()) {
          await store.writeSchedule({
            scope,
            name: text.slice(i),
            expect: null,
            next: { text, dueAt },
          });
        }
      }
      const found = async (dueBy?: number) =>
        (await store.schedules(text, dueBy)).map(({ dueAt }) => dueAt).sort((a, b) => a - b);
      expect([await found(), await found(5.5), await found(5)]).toEqual([dueTimes, [0, 5.5], [0]]);
    });

    it("make one run for a tick that many try", async () => {
      await store.writeSchedule(write(null, "before"));
      const outcomes = await race((i) =>
        store.create(newRun(`${i}`, { tick: write("before", `${i}`) }), []),
      );
      expect(tally(outcomes)).toEqual({ ok: 1, conflict: 29 });
      expect((await store.schedules("s")).map(({ text }) => text)).toEqual(await ids());
    });

    it("stay as they are if the tick's run is refused", async () => {
      await store.create(turn("r"), []);
      const runs = times(2, (i) => turn("rn"[i]!, { maxWaitingTurns: 0, tick: write(null, "a") }));
      expect(await Promise.all(runs.map((run) => store.create(run, [])))).toEqual([
        "conflict",
        "thread-busy",
      ]);
      expect(await store.schedules("s")).toEqual([]);
    });
  });
}
