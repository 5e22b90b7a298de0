import { expect, it } from "vitest";
import { defineMemory, sum } from "rxfabric";
import { readRun } from "rxfabric/durable";
import {
  decodeRecording,
  encodeRecording,
  findRaces,
  lanes,
  record,
  replay,
  simulate,
} from "rxfabric/testing";
import { graphOf, setUp } from "../durable/kit.js";

const budget = defineMemory("budget", { spent: sum() });
const nodes = {
  spend: (_, ctx) => ctx.remember(budget, "ann", { spent: 3 }),
  look: async (_, ctx) => ({ log: [`${(await ctx.recall(budget, "ann")).spent}`] }),
};
const memoriesIn = ({ steps }) => steps.map(({ recalls, remembered }) => ({ recalls, remembered }));
const recorded = (spent) => [
  { remembered: [{ name: "budget", key: "ann", delta: { spent: 3 } }] },
  { recalls: [{ name: "budget", key: "ann", state: { spent } }] },
];

it("gives each run of a testing tool its own memories, apart from the process's", async () => {
  const graph = graphOf("spend>look", nodes);
  expect((await graph.run({})).log).toEqual(["3"]);
  for (let again = 0; again < 2; again++) {
    const { state, recording } = await simulate(graph, {});
    expect(state.log).toEqual(["3"]);
    expect(memoriesIn(recording)).toEqual(recorded(3));
    expect((await record(graph, {})).state.log).toEqual(["3"]);
  }
  await findRaces(graph, {});
  lanes(graphOf("spend", nodes), {});
  expect((await graph.run({})).log).toEqual(["6"]);
});

it("gives a live node of a replay what it recalled in the stored run", async () => {
  const { runs, graph, store } = setUp("spend>look", nodes);
  await runs.memory(budget, "ann").update({ spent: 40 });
  const { runId } = await runs.start({});
  const recording = decodeRecording(encodeRecording(await readRun(store, runId)));
  expect(memoriesIn(recording)).toEqual(recorded(43));
  const { state } = await replay(graph, recording, { live: ["spend", "look"] });
  expect(state.log).toEqual(["43"]);
  expect(await runs.memory(budget, "ann").state()).toEqual({ spent: 43 });
});
