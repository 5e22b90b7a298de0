// Submits a run for each topic, and follows them: npx tsx examples/workers/client.ts bees tides
import { runQueue } from "rxfabric/bullmq";
import type { Research } from "./graph.js";
import { fleet } from "./servers.js";

const queue = runQueue<typeof Research>(fleet);

async function follow(topic: string) {
  const runId = await queue.submit({ topic });
  await queue.events$(runId).forEach((event) => {
    if (event.type === "node-end") console.log(`${topic}: ${event.node} is done`);
  });
  const { state } = await queue.outcome(runId);
  console.log(`${topic}: ${state.report}`);
}

const topics = process.argv.length > 2 ? process.argv.slice(2) : ["bees", "tides"];
await Promise.all(topics.map(follow));
await queue.close();
await fleet.store.close();
