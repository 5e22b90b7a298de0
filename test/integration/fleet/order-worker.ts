// A process that works the orders, on a queue or on the store alone, until it gets SIGTERM.
import { runWorker } from "rxfabric/bullmq";
import { durable } from "rxfabric/durable";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";
import { ordersOf } from "./order-graphs.js";

const settings = JSON.parse(process.argv[2]);
const { location, schema, queue, connection, notes, versions, retain } = settings;
const store = await (schema ? postgresStore(location, { schema }) : sqliteStore(location));
const [graph, ...previous] = versions.map((version) => ordersOf(version, notes));
const options = { store, previous, retain, lease: 2000, pollInterval: 50 };

const worker = queue
  ? runWorker(graph, { ...options, queue, connection })
  : durable(graph, options);
await (queue ? worker.ready : worker.work());
process.once("SIGTERM", () => void worker.close({ timeout: 0 }).then(() => process.exit()));
process.once("disconnect", () => process.exit());
process.send("ready");
