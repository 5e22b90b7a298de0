import { expect, it, vi } from "vitest";
import * as z from "zod";
import { END, GraphBuilder, START, defineState, local, send, sum } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { answering, collect, held, setUp, sizeOf } from "../kit.js";

const Items = defineState({ total: sum(), item: local(z.number()) });

const fanOut = (width, node, options) =>
  new GraphBuilder(Items)
    .addNode("work", node, options)
    .addConditionEdge(
      START,
      () => Array.from({ length: width }, (_, item) => send("work", { item })),
      {
        possibleTargets: ["work"],
      },
    )
    .addEdge("work", END)
    .build({ maxTurns: Infinity });

it.each([
  ["first to last", () => 0],
  ["from the middle", (count) => count >> 1],
])(
  "answering 100 questions one by one, %s, stores at most 12 times as much as 10",
  async (_, pick) => {
    const asks = async ({ item }, { interrupt }) => ({ total: await interrupt({ approve: item }) });
    async function bytesOf(width) {
      const store = memoryStore();
      const runs = durable(fanOut(width, asks), { store });
      let outcome = await runs.start({}, { runId: "r" });
      while (outcome.status === "paused") {
        const { id } = outcome.interrupts[pick(outcome.interrupts.length)];
        outcome = await runs.resume("r", { answers: { [id]: 1 } });
      }
      expect(outcome.state.total).toBe(width);
      return sizeOf(store, "r");
    }
    expect((await bytesOf(100)) / (await bytesOf(10))).toBeLessThanOrEqual(12);
  },
  60_000,
);

it("a fan-out that fails into onError stores in proportion to its width", async () => {
  const fails = () => Promise.reject(new Error("no"));
  async function bytesOf(width) {
    const store = memoryStore();
    const graph = fanOut(width, fails, { onError: () => ({ total: 1 }) });
    expect((await durable(graph, { store }).start({}, { runId: "r" })).state.total).toBe(width);
    return sizeOf(store, "r");
  }
  expect((await bytesOf(500)) / (await bytesOf(50))).toBeLessThanOrEqual(12);
}, 60_000);

it("1,000 followers of a run read as much as one", async () => {
  async function readsOf(followers) {
    const { node, reached, release } = held();
    const { runs, graph, store } = setUp("a>b>c", { b: node }, { pollInterval: 60_000 });
    const outcome = runs.start({}, { runId: "r" });
    await reached;
    const counted = { ...store, get: vi.fn(store.get), read: vi.fn(store.read) };
    const reader = durable(graph, { store: counted, pollInterval: 100 });
    const followed = Array.from({ length: followers }, () => collect(reader.events$("r")));
    await vi.advanceTimersByTimeAsync(1000);
    release();
    await outcome;
    await vi.advanceTimersByTimeAsync(100);
    const lengths = new Set((await Promise.all(followed)).map(({ length }) => length));
    expect([...lengths]).toEqual([11]);
    return [counted.get, counted.read].map(({ mock }) => mock.calls.length);
  }
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  try {
    expect(await readsOf(1000)).toEqual(await readsOf(1));
  } finally {
    vi.useRealTimers();
  }
}, 60_000);

it.each([
  { steps: 2100, letters: 10, times: 1 },
  { steps: 5, letters: 2 ** 21, times: 2 },
])(
  "a resume reads $steps steps of $letters letters $times time(s)",
  async (size) => {
    const { steps, letters, times } = size;
    const fields = { total: sum(), text: z.string().optional(), rows: z.array(z.number()) };
    // Each edit of the rows is stored as a patch, which builds on the pages before it.
    const edit = ({ total, rows }) => ({
      total: 1,
      text: String(total % 10)
        .padEnd(2, " ")
        .repeat(letters / 2),
      rows: rows.with(total % rows.length, total),
    });
    const graph = new GraphBuilder(defineState(fields))
      .addNode("edit", edit)
      .addNode("ask", (_state, { interrupt }) => interrupt("Done?").then(() => {}))
      .addConditionEdge("edit", ({ total }) => (total < steps ? "edit" : "ask"), {
        possibleTargets: ["edit", "ask"],
      })
      .setEntryPoint("edit")
      .build({ maxTurns: Infinity });
    const store = memoryStore();
    const paused = await durable(graph, { store }).start({ rows: Array(120).fill(0) });

    const read = vi.fn(store.read);
    const runs = durable(graph, { store: { ...store, read } });
    const { state } = await runs.resume(paused.runId, answering(paused));
    expect([state.total, state.rows]).toEqual([steps, paused.state.rows]);
    const starts = read.mock.calls.map(([, from]) => from);
    expect(new Set(starts).size).toBeGreaterThan(1);
    expect(starts.filter((from) => from === 0)).toHaveLength(times);
  },
  60_000,
);
