import { setTimeout as sleep } from "node:timers/promises";
import { END, GraphBuilder, START, defineState, send, sum } from "rxfabric";
import { expect, it, vi } from "vitest";

const State = defineState({ count: sum() });
const MANY = 5000;

const one = () => ({ count: 1 });

const loopOf = (node, builder = new GraphBuilder(State).setEntryPoint("step")) =>
  builder
    .addNode("step", node)
    .addConditionEdge("step", ({ count }) => (count < MANY ? "step" : END), {
      possibleTargets: ["step", END],
    })
    .build();

const GRAPHS = {
  "a loop": (work) => loopOf(work),
  "an async loop": (work) => loopOf(async () => work()),
  "a generator": (work) =>
    new GraphBuilder(State)
      .addNode("tokens", async function* () {
        for (let at = 0; at < MANY; at++) yield work();
      })
      .setEntryPoint("tokens")
      .build(),
  "a fan-out under a cap": (work) =>
    new GraphBuilder(State)
      .addNode("item", async () => work())
      .addConditionEdge(START, () => Array.from({ length: MANY }, () => send("item", {})), {
        possibleTargets: ["item"],
      })
      .build({ concurrency: 10 }),
};

it.each(Object.keys(GRAPHS))("holds %s back for its reader, and loses nothing", async (name) => {
  let calls = 0;
  const events = GRAPHS[name](() => (calls++, one())).stream({});
  await events.next();
  await sleep(50);
  expect(calls).toBeLessThanOrEqual(1001);
  let deltas = 0;
  let last;
  for await (last of events) if (last.type === "delta") deltas++;
  expect([deltas, last.status, last.state.count]).toEqual([MANY, "done", MANY]);
});

it("does not count the reader's time against a timeout", async () => {
  vi.useFakeTimers({
    toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "Date"],
  });
  try {
    const tokens = async function* () {
      for (let at = 0; at < MANY; at++) yield one();
    };
    const graph = new GraphBuilder(State)
      .addNode("tokens", tokens, { timeout: 1000 })
      .setEntryPoint("tokens")
      .build({ timeout: 1000 });
    const events = graph.stream({});
    await events.next();
    await new Promise(setImmediate);
    vi.advanceTimersByTime(10_000);
    let last;
    const read = async () => {
      for await (last of events);
    };
    let isOver = false;
    const reading = read().finally(() => (isOver = true));
    // The run rests on a timer now and then.
    for (; !isOver; await new Promise(setImmediate)) vi.advanceTimersByTime(1);
    await reading;
    expect(last.status).toBe("done");
  } finally {
    vi.useRealTimers();
  }
});

it.each(["leaves", "aborts"])("undoes a run that is held back when its reader %s", async (how) => {
  const compensate = vi.fn();
  const builder = new GraphBuilder(State)
    .addNode("book", one, { compensate })
    .setEntryPoint("book")
    .addEdge("book", "step");
  const step = vi.fn(one);
  const stop = new AbortController();
  const events = loopOf(step, builder).stream({}, { signal: stop.signal });
  await events.next();
  const calls = step.mock.calls.length;
  if (how === "leaves") await events.return();
  else stop.abort();
  await vi.waitFor(() => expect(compensate).toHaveBeenCalledOnce());
  expect(step).toHaveBeenCalledTimes(calls);
});
