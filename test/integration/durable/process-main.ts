// A process that starts or resumes the run "r" when it is told to, and reports how that ends.
import { once } from "node:events";
import { appendFileSync } from "node:fs";
import { durable } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { graphsFor } from "./process-graphs.js";

const order = JSON.parse(process.argv[2]);
const store = await sqliteStore(order.path);
let calls = 0;

async function note(node, stepId) {
  appendFileSync(order.callsPath, `${node} ${stepId}\n`);
  if (++calls === order.reportAt) process.send("reached");
  if (calls >= order.stallFrom) await released;
}

const runs = durable(graphsFor(note)[order.graph], {
  store,
  pauseBefore: order.pauseBefore,
  pollInterval: 10,
});
process.send("ready");
await once(process, "message");
const released = once(process, "message");
const outcome = (await store.get("r"))
  ? runs.resume("r", { answers: order.answers })
  : runs.start({}, { runId: "r" });
const result = await outcome.catch(({ code }) => ({ code }));
await store.close();
process.send(result, () => process.disconnect());
