import { expect, it } from "vitest";
import { readRun } from "rxfabric/durable";
import { replay } from "rxfabric/testing";
import { failing, graphOf, held, logs, setUp } from "../durable/kit.js";

it("a replay gives a retried subgraph the inputs that it had then, whatever the times", async () => {
  const look = held();
  const second = (state, ctx) => (looks++ > 0 ? look.node : logs)(state, ctx);
  let looks = 0;
  const nodes = { look: second, think: [logs, { steerable: true }], check: failing(1) };
  const inner = graphOf("look>think>check", nodes);
  const { runs, graph, store } = setUp("inner", { inner: [inner, { retry: { count: 1 } }] });
  const chat = runs.thread("t");
  const runId = await chat.send({ log: ["first"] });
  await look.reached;
  await chat.send({ log: ["late"] }, { ifBusy: "steer" });
  look.release();
  const { state } = await runs.outcome(runId);
  expect(state.log).toEqual(["first", "look", "late", "think", "check"]);

  // As if the input had come within the millisecond in which the first attempt failed.
  const recording = await readRun(store, runId);
  const steers = recording.steers.map((steer) => ({ ...steer, time: recording.startedAt }));
  const steps = recording.steps.map((step) =>
    step.status === "failed" ? { ...step, endedAt: step.endedAt + 5 } : step,
  );

  expect((await replay(graph, { ...recording, steers, steps })).state).toEqual(state);
});
