// Start as many as you like: npx tsx examples/workers/worker.ts
import { runWorker } from "rxfabric/bullmq";
import { research } from "./graph.js";
import { fleet } from "./servers.js";

const worker = runWorker(research, { ...fleet, concurrency: 50 });

async function shutDown() {
  await worker.close();
  await fleet.store.close();
  console.log("Closed.");
}
process.once("SIGINT", shutDown).once("SIGTERM", shutDown);

await worker.ready;
console.log("Waiting for runs.");
