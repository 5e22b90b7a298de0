// A stored run becomes a regression test, and then answers what-ifs, with no call of a model.
//   npx tsx examples/replay/main.ts
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import { decodeRecording, encodeRecording, replay } from "rxfabric/testing";
import { research, researchWith, type Services } from "./graph.js";

// In production: a run in a store. Here the services are scripted, and one source is busy at first.
let calls = 0;
let isBusy = true;
const context: Services = {
  async model(prompt) {
    calls++;
    await sleep(100);
    return prompt.startsWith("Sources") ? "atlas almanac journal wiki" : "The Moon pulls the sea.";
  },
  async read(source) {
    calls++;
    await sleep(100);
    if (source !== "wiki" || !isBusy) return `${source} read`;
    isBusy = false;
    throw Object.assign(new Error("Too many requests"), { status: 429 });
  },
};
const store = memoryStore();
const { runId } = await durable(research, { store }).start(
  { question: "Why are there tides?" },
  { context },
);

// Keep this text in a file beside your tests.
const fixture = encodeRecording(await readRun(store, runId));
calls = 0;

// The regression test: today's routers and reducers must make the same of what the nodes gave.
const recording = decodeRecording(fixture);
const again = await replay(research, recording);
assert.deepEqual(again.state, recording.state);
console.log(`Replayed: ${again.state.answer} (${again.duration} ms)`);
for (const [node, lane] of Object.entries(again.lanes)) console.log(`  ${node.padEnd(7)}${lane}`);

// What if the sources had to be read one at a time?
const capped = await replay(research, recording, { concurrency: 1 });
console.log(`One at a time: ${capped.duration} ms`);

// What if the router were stricter? The run never reached `review`, so that node has to be live.
const strict = await replay(researchWith({ enough: 5 }), recording, {
  live: ["review"],
  onInterrupt: () => "approved",
});
console.log(`With a stricter router: ${strict.state.verdict}`);
console.log(`Calls of a model or a source: ${calls}`);
