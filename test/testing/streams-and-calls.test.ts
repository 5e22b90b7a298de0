import { expect, test, vi } from "vitest";
import { GraphBuilder, START, send } from "rxfabric";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import {
  decodeRecording,
  encodeRecording,
  findRaces,
  record,
  replay,
  simulate,
} from "rxfabric/testing";
import { State, chain, failureOf, fakeClock, throws, timed } from "../engine/kit.js";
import { answers, sleep, takes } from "./kit.js";

const never = throws(new Error("A replay must not call a node."));

/** Gives a letter every 10 ms, and fails once after two. */
async function* letters(_state, { emitted, attempt }) {
  for (const letter of "pqr".slice(emitted)) {
    await sleep(10);
    if (letter === "r" && attempt === 1) throw new Error("cut off");
    yield { log: [letter] };
  }
}

const streaming = (a, b, title = "sent") =>
  new GraphBuilder(State)
    .addNode("a", a, { each: true, retry: { count: 1, delay: 5 } })
    .addNode("b", b)
    .addConditionEdge("a", ({ log }) => send("b", { title: title + log[0] }), {
      possibleTargets: ["b"],
    })
    .setEntryPoint("a")
    .build();

const calling = (inner) =>
  chain({
    a: [async (_state, { call }) => ({ log: (await call("k", inner, {})).log }), { timeout: 50 }],
  });

const asking = chain({
  x: takes(10),
  ask: async (_state, { interrupt }) => ({ log: [await interrupt("?")] }),
  y: takes(20),
});

/** The recordings of a plain run and of a stored one, made on a fake clock. */
async function recordingsOf(graph, options = {}) {
  fakeClock();
  const store = memoryStore();
  const plain = await timed(record(graph, {}, options));
  const stored = await timed(
    durable(graph, { store })
      .start({})
      .then(({ runId }) => readRun(store, runId)),
  );
  vi.useRealTimers();
  return [plain.value, stored.value].map((recording) =>
    decodeRecording(encodeRecording(recording)),
  );
}

test("a replay emits what a node with each did, in each attempt and at the same times", async () => {
  const graph = streaming(letters, takes(7));
  const { lanes, state, duration } = await simulate(graph, {});
  expect(lanes.a).toBe("^---------o---------o---------r 14ms (o|)");
  for (const recording of await recordingsOf(graph)) {
    expect(await replay(streaming(never, never), recording)).toMatchObject({
      lanes,
      state,
      duration,
    });
    const error = await failureOf(replay(streaming(never, never, "other"), recording));
    expect(error.code).toBe("GRAPH_MISMATCH");
  }
});

test("a simulation has lanes for a called graph, and a replay stands in for the whole call", async () => {
  const onInterrupt = answers("yes", 1000);
  const { lanes, state, duration } = await simulate(calling(asking), {}, { onInterrupt });
  expect([Object.keys(lanes), state.log, duration]).toEqual([
    ["a", "a/x", "a/ask", "a/y"],
    ["x", "yes", "y"],
    1030,
  ]);
  const [plain, stored] = await recordingsOf(calling(asking), { onInterrupt });
  expect(await replay(calling(chain({ never })), plain)).toMatchObject({
    status: "done",
    state,
    duration,
  });
  expect(await replay(calling(asking), plain, { live: ["a"] })).toMatchObject({ state, duration });
  expect(await replay(calling(chain({ never })), stored)).toMatchObject({ status: "paused" });
});

test("a stored step that calls graphs keeps the time that it spent before and between the calls", async () => {
  const inner = chain({ x: takes(10) });
  const graph = chain({
    a: async (_state, { call }) => {
      for (const key of ["first", "second"]) await sleep(100).then(() => call(key, inner, {}));
    },
  });
  for (const recording of await recordingsOf(graph)) {
    const [{ node, startedAt, attemptStartedAt, endedAt }] = recording.steps;
    expect([node, endedAt - startedAt, endedAt - attemptStartedAt]).toEqual(["a", 220, 220]);
    expect((await replay(graph, recording)).duration).toBe(220);
  }
});

test("a stored step keeps the time before a question in a graph that it calls", async () => {
  fakeClock();
  const store = memoryStore();
  const runs = durable(calling(asking), { store });
  const { runId, interrupts } = (await timed(runs.start({}))).value;
  await timed(sleep(1000).then(() => runs.resume(runId, { answers: { [interrupts[0].id]: "" } })));
  vi.useRealTimers();
  const recording = await readRun(store, runId);
  expect((await replay(calling(asking), recording)).duration).toBe(recording.duration);
});

test("findRaces reorders a stream's branches and a call's steps, and finds only a real race", async () => {
  expect(
    await findRaces(streaming(letters, takes(7)), {}, { tries: 5, virtualTime: true }),
  ).toEqual([]);
  const racy = new GraphBuilder(State)
    .addNode("a", letters, { each: true, retry: { count: 1 } })
    .addNode("b", takes(15))
    .addNode("join", ({ log }) => ({ title: log.join() }), { actionMode: "latest" })
    .addEdge(START, "a")
    .addEdge(START, "b")
    .addEdge("a", "join")
    .addEdge("b", "join")
    .build();
  const outer = chain({
    a: async (_state, { call }) => ({ log: (await call("k", racy, {})).log }),
  });
  expect(await findRaces(outer, {}, { tries: 20, virtualTime: true })).not.toEqual([]);
});
