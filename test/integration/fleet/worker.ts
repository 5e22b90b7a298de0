// A worker process. It tells its parent of each step that it starts, and closes on SIGTERM.
import { fromEvent } from "rxjs";
import { runWorker } from "rxfabric/bullmq";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";
import { graph, talker } from "./graphs.js";

const { location, name, isTalkative, isChat, ...options } = JSON.parse(process.argv[2]);
const store = await (location.startsWith("postgres:") ? postgresStore : sqliteStore)(location);
const dictation$ = fromEvent(process, "message", (word) => word);
const worker = runWorker(isChat ? talker(dictation$) : graph, {
  lease: 3000,
  ...options,
  store,
  context: name,
  onEvent: ({ type, node, runId }) => {
    if (isTalkative && type === "node-start") process.send({ node, runId });
  },
  onError: () => {},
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
