// A worker process. It tells its parent of each step that it starts, and closes on SIGTERM.
import { runWorker } from "rxfabric/bullmq";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";
import { graph } from "./graphs.js";

const { location, name, isTalkative, ...options } = JSON.parse(process.argv[2]);
const store = await (location.startsWith("postgres:") ? postgresStore : sqliteStore)(location);
const worker = runWorker(graph, {
  ...options,
  store,
  context: name,
  onEvent: ({ type, node, runId }) => {
    if (isTalkative && type === "node-start") process.send({ node, runId });
  },
  onError: () => {},
  workerOptions: { lockDuration: 2000, stalledInterval: 500, runRetryDelay: 500 },
});

const orphaned = () => process.exit(1);
process.once("disconnect", orphaned);
process.once("SIGTERM", async () => {
  await worker.close();
  await store.close();
  // With nothing left open, the process now ends by itself.
  process.off("disconnect", orphaned).disconnect();
});
await worker.ready;
process.send({ isReady: true });
