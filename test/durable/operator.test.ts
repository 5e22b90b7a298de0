import { setTimeout as sleep } from "node:timers/promises";
import { Subject, from, lastValueFrom, of, toArray } from "rxjs";
import { GraphBuilder, append, defineState } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { afterEach, expect, it, vi } from "vitest";
import * as z from "zod";

const State = defineState({ key: z.string(), word: z.string(), log: append(z.string()) });
const note = ({ word }) => ({ log: [word] });
const threadId = ({ key }) => key;
/** `"a1"` is the word 1 for the key a. */
const inputs$ = (text) => from(text.split(" ").map(([key, word]) => ({ key, word })));
const all = (source$, operator) => lastValueFrom(source$.pipe(operator, toArray()));
const logOf = ({ state }) => state.key + state.log.join("");

const SOON = { timeout: 30_000, interval: 10 };

const opened = [];
afterEach(() => Promise.all(opened.splice(0).map((runs) => runs.close({ timeout: 0 }))));

function runsOf(node = note, store = memoryStore()) {
  const graph = new GraphBuilder(State).addNode("note", node).setEntryPoint("note");
  const onError = vi.fn();
  const runs = durable(graph.build({ name: "notes" }), { store, onError });
  opened.push(runs);
  return { runs, store, onError };
}

it("gives each key's outcomes in order, and lets keys overtake each other", async () => {
  let release;
  const gate = new Promise((resolve) => (release = resolve));
  const { runs, store } = runsOf(async (state) => {
    if (state.key === "a") await gate;
    else if (state.word === "2") void sleep(30).then(release);
    return note(state);
  });
  const outcomes = await all(inputs$("a1 a2 b1 a3 b2"), runs.operator({ threadId }));
  expect(outcomes.map(logOf)).toEqual(["b1", "b12", "a1", "a12", "a123"]);
  const later = runsOf(note, store).runs;
  expect((await all(inputs$("a4"), later.operator({ threadId }))).map(logOf)).toEqual(["a1234"]);
});

it("stores no more than concurrency, and an unsubscription only stops the feed", async () => {
  let release;
  const gate = new Promise((resolve) => (release = resolve));
  const { runs, onError } = runsOf(async (state) => (await gate, note(state)));
  const feed = inputs$("a1 b1 c1")
    .pipe(runs.operator({ concurrency: 2 }))
    .subscribe();
  await vi.waitFor(async () => expect(await runs.list({ status: "running" })).toHaveLength(2));
  feed.unsubscribe();
  release();
  await vi.waitFor(async () => expect(await runs.list({ status: "done" })).toHaveLength(2));
  expect([(await runs.list()).length, onError.mock.calls]).toEqual([2, []]);
});

/** Asks before it notes the word 0. */
const asksAtZero = async (state, ctx) => {
  if (state.word === "0") await ctx.interrupt("ok?");
  return note(state);
};

async function answerOn(runs, key) {
  const [paused] = await runs.list({ threadId: key, status: "paused" });
  const [{ id }] = (await runs.get(paused.runId)).interrupts;
  await runs.answer(paused.runId, { [id]: true });
}

it.each(["result", "progress"])(
  "lets keys pass one that is paused, with the view %s",
  async (view) => {
    const { runs } = runsOf(asksAtZero);
    const operator = runs.operator({ threadId, view, concurrency: 2 });
    const given = all(inputs$("a0 a1 a2 a3 b1 b2"), operator);
    const stateOfB = () => runs.thread("b").state();
    await vi.waitFor(async () => expect((await stateOfB())?.log).toEqual(["1", "2"]), SOON);

    await answerOn(runs, "a");

    const done = (await given).filter(({ status }) => status === "done").map(logOf);
    expect(done.filter((log) => log !== "a0")).toEqual(["b1", "b12", "a01", "a012", "a0123"]);
  },
);

it("holds back what the thread of a paused key has no room for, and keeps its order", async () => {
  const { runs } = runsOf(asksAtZero);
  const words = Array.from({ length: 1010 }, (_, at) => String(at));
  const inputs = [...words.map((word) => ({ key: "a", word })), { key: "b", word: "1" }];
  const given = all(from(inputs), runs.operator({ threadId }));
  await vi.waitFor(async () => expect(await runs.thread("b").state()).toBeDefined(), SOON);
  expect((await runs.list({ threadId: "a", status: "queued" })).length).toBeLessThanOrEqual(1000);

  await answerOn(runs, "a");

  const ofA = (await given).filter(({ state }) => state.key === "a");
  expect(ofA.map(({ state }) => state.word)).toEqual(words);
  expect(ofA.at(-1).state.log).toEqual(words);
});

it("errors at a failure, or gives what onFailure does in its place", async () => {
  const { runs, onError } = runsOf((state) => (state.word === "x" ? JSON.parse("") : note(state)));
  await expect(all(inputs$("zx"), runs.operator())).rejects.toMatchObject({ code: "NODE_FAILED" });
  const onFailure = ({ code }) => of(code);
  const source$ = from(["1", "x", 7, "2"].map((word) => ({ key: "a", word })));
  const given = await all(source$, runs.operator({ threadId, onFailure }));
  expect(given.map((one) => (one.state ? logOf(one) : one))).toEqual([
    "a1",
    "NODE_FAILED",
    "INVALID_UPDATE",
    "a12",
  ]);
  expect(onError).not.toHaveBeenCalled();
});

it("makes one run of an input that comes twice", async () => {
  const { runs } = runsOf();
  const operator = runs.operator({ threadId, runId: ({ key, word }) => key + word });
  expect((await all(inputs$("a1 a2 a1"), operator)).map(logOf)).toEqual(["a1", "a12", "a1"]);
  expect((await runs.thread("a").state()).log).toEqual(["1", "2"]);
});

it("leaves out a run that a later input has replaced", async () => {
  const node = vi.fn((state) => (state.word === "1" ? new Promise(() => {}) : note(state)));
  const source$ = new Subject();
  const outcomes = all(source$, runsOf(node).runs.operator({ threadId, ifBusy: "switch" }));
  source$.next({ key: "a", word: "1" });
  await vi.waitFor(() => expect(node).toHaveBeenCalled());
  source$.next({ key: "a", word: "2" });
  source$.complete();
  expect((await outcomes).map(logOf)).toEqual(["a2"]);
});

it("gives a paused outcome, and the other views", async () => {
  const asking = runsOf((_, ctx) => ctx.interrupt("ok?")).runs;
  expect(await all(inputs$("a1"), asking.operator())).toMatchObject([{ status: "paused" }]);
  const { runs } = runsOf();
  const events = await all(inputs$("a1 a2"), runs.operator({ threadId, view: "events" }));
  expect(events.filter(({ type }) => type === "run-end").map(logOf)).toEqual(["a1", "a12"]);
  const progress = await all(inputs$("b1 b2"), runs.operator({ threadId, view: "progress" }));
  expect(progress.filter(({ status }) => status === "done").map(logOf)).toEqual(["b1", "b12"]);
});

it("refuses bad options and keys, and stores nothing", async () => {
  const { runs } = runsOf();
  for (const options of [{ threadId: "a" }, { view: "all" }, { concurrency: 0 }, { mode: "merge" }])
    expect(() => runs.operator(options)).toThrow(/operator\(\)/);
  await expect(all(inputs$("a1"), runs.operator({ threadId: () => undefined }))).rejects.toThrow(
    /what threadId gives must be/,
  );
  expect(await runs.list()).toEqual([]);
});
