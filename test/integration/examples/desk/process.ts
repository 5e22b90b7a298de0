// A process of a support desk: a front that does what its parent says, or one that works.
import { runQueue, runWorker } from "rxfabric/bullmq";
import { durable } from "rxfabric/durable";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";
import { graph } from "./graph.js";

const { role, location, address } = JSON.parse(process.argv[2]);
const store = await (location.startsWith("postgres:") ? postgresStore : sqliteStore)(location);
const onError = ({ code }) => process.send({ trouble: code });
const common = { store, pollInterval: 50, lease: 4000, onError };
process.once("disconnect", () => process.exit(1));

if (role === "front") {
  const where = address ? { queue: runQueue({ ...address, store }) } : { background: false };
  const runs = durable(graph, { ...common, ...where });
  process.on("message", async ({ ticket, threadId, method, args }) => {
    const thread = runs.thread(threadId);
    const error = await thread[method](...args).then(
      () => undefined,
      ({ code }) => code,
    );
    process.send({ ticket, error });
  });
} else if (address) await runWorker(graph, { ...address, ...common }).ready;
else durable(graph, common).work();
process.send({ isReady: true });
