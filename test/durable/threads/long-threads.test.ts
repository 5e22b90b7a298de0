import { describe, expect, it } from "vitest";
import { appendMessages, defineState } from "rxfabric";
import { memoryStore } from "rxfabric/durable";
import { encode } from "../../../src/durable/format/codec.js";
import { Threads } from "../../../src/durable/journal/threads.js";
import { setUp } from "../kit.js";

const threadId = "t";
/** The same store, which counts the entries of threads' logs that it gives. */
function counting(store) {
  const read = { entries: 0 };
  const counted =
    (method) =>
    async (...args) => {
      const texts = await store[method](...args);
      read.entries += texts.length;
      return texts;
    };
  const methods = { readThread: counted("readThread"), readThreadAt: counted("readThreadAt") };
  return { read, store: { ...store, ...methods } };
}

/** Adds to a thread without running a graph. `change` is given the state and the log's length. */
async function extend(store, turns, change, threads = new Threads(store)) {
  for (let turn = 0; turn < turns; turn++) {
    const latest = await threads.latest(threadId);
    const [entry] = threads.nextEntry(latest, change(latest.state, latest.length));
    expect(await store.writeThread(threadId, { expect: latest.storedLength, entry })).toBe("ok");
  }
}

const line = (at) => `line ${at} `.padEnd(200, ".");
const addLine = ({ log = [] }, at) => ({ log: [...log, line(at)] });
const lines = (length) => Array.from({ length }, (_, at) => line(at));

describe("a long thread", () => {
  it("is read in a bounded number of entries, and takes room in proportion", async () => {
    const { store, read } = counting(memoryStore());
    await extend(store, 2200, addLine);
    expect(read.entries).toBeLessThan(2 * 2200);
    for (const length of [1, 63, 64, 65, 1023, 1024, 1025, 2047, 2048, 2200]) {
      read.entries = 0;
      const { state } = await new Threads(store).at(threadId, length);
      expect(state).toEqual({ log: lines(length) });
      expect(read.entries).toBeLessThan(64 + 2 * 15);
    }
    read.entries = 0;
    const { state } = await new Threads(store).latest(threadId);
    expect([state.log.length, read.entries < 64 + 2 * 15]).toEqual([2200, true]);
    const bytes = (await store.readThread(threadId, 0)).join("").length;
    expect(bytes).toBeLessThan(4 * JSON.stringify(state).length);
  });

  it("gives each run its own state", async () => {
    const say = ({ messages }) => ({ messages: { role: "user", content: `#${messages.length}` } });
    const state = defineState({ messages: appendMessages() });
    const { runs, elsewhere } = setUp("say", { say }, { state });
    const outcomes = [];
    for (let turn = 0; turn < 135; turn++) {
      outcomes.push(await (turn % 7 ? runs : elsewhere()).start({}, { threadId }));
    }
    expect(outcomes.at(-1).state.messages).toHaveLength(135);
    for (const turn of [0, 62, 63, 64, 65, 127, 128, 134]) {
      expect((await elsewhere().get(outcomes[turn].runId)).state).toEqual(outcomes[turn].state);
    }
  });

  it("gives a new process its first turn, and an old run, from few entries", async () => {
    const { store, read } = counting(memoryStore());
    const { runs, elsewhere } = setUp("a", {}, { store });
    await extend(store, 300, addLine);
    await runs.start({}, { threadId, runId: "old" });
    await extend(store, 300, addLine);
    read.entries = 0;
    expect((await elsewhere().start({}, { threadId })).state.log).toHaveLength(602);
    expect((await elsewhere().get("old")).state.log).toHaveLength(301);
    expect(read.entries).toBeLessThan(2 * 80);
  });

  it("of format 1 is bounded after its next turn", async () => {
    const { store, read } = counting(memoryStore());
    for (let at = 0; at < 500; at++) {
      const added = { list: [{ from: 0, count: at }, { items: [line(at)] }] };
      const patch = { keys: [["log", at === 0 ? { set: [line(0)] } : added]] };
      const entry = encode({ runId: `${at}`, at, patch }).replace(/^2/, "1");
      await store.writeThread(threadId, { expect: at, entry });
    }
    await setUp("a", {}, { store }).runs.start({}, { threadId });
    read.entries = 0;
    expect((await new Threads(store).latest(threadId)).state.log).toEqual([...lines(500), "a"]);
    expect(read.entries).toBe(64);
    expect((await new Threads(store).at(threadId, 499)).state.log).toEqual(lines(499));
  });

  it("is the same to readers that overlap with each other and with a writer", async () => {
    const store = memoryStore();
    const threads = new Threads(store);
    const reader = async () => {
      for (let length = 0; length < 140;) {
        const latest = await threads.latest(threadId);
        expect(latest.state.log ?? []).toEqual(lines((length = latest.length)));
      }
    };
    await Promise.all([extend(store, 140, addLine, threads), reader(), reader()]);
  });

  it("is damaged if a checkpoint that it needs is lost", async () => {
    const store = memoryStore();
    await extend(store, 200, addLine);
    const threads = new Threads({ ...store, readThreadAt: async () => [] });
    await expect(threads.latest(threadId)).rejects.toMatchObject({ code: "DAMAGED_JOURNAL" });
  });
});

describe("a log that is replaced", () => {
  const other = ({ log = [] }) => ({ log: [...log, "other"] });

  it.each([0, 1, 100, 200, 300])("by one of %i entries is noticed", async (length) => {
    const store = memoryStore();
    const threads = new Threads(store);
    await extend(store, 200, addLine);
    const before = await threads.latest(threadId);
    expect((await new Threads(store).latest(threadId)).version).toBe(before.version);
    await store.deleteThread(threadId);
    await extend(store, length, other);
    if (length >= 200) expect((await threads.at(threadId, 200)).state.log[0]).toBe("other");
    const after = await threads.latest(threadId);
    expect(after.state.log ?? []).toEqual(Array(length).fill("other"));
    expect(after.version).not.toBe(before.version);
  });

  it("in the middle of a reading is never mixed with the new one", async () => {
    const store = memoryStore();
    await extend(store, 200, addLine);
    let replacing;
    async function readThreadAt(...args) {
      await (replacing ??= store.deleteThread(threadId).then(() => extend(store, 200, other)));
      return store.readThreadAt(...args);
    }
    const { state } = await new Threads({ ...store, readThreadAt }).latest(threadId);
    expect(state.log).toEqual(Array(200).fill("other"));
  });

  it("by its state alone keeps that, and takes new turns", async () => {
    const { runs, store } = setUp("a");
    const threads = new Threads(store);
    await runs.start({}, { threadId });
    const { state, storedLength } = await threads.latest(threadId);
    const entry = threads.firstEntry({ log: [...state.log, "pruned"] });
    await store.writeThread(threadId, { expect: storedLength, entry, prune: true });
    expect((await runs.start({}, { threadId })).state.log).toEqual(["a", "pruned", "a"]);
  });
});
