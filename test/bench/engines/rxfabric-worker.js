import { runWorker } from "../../../dist/bullmq.js";
import { postgresStore } from "../../../dist/postgres.js";
import { waitingChain } from "./rxfabric.js";

const { url, NODES, WAIT, ...options } = JSON.parse(process.argv[2]);
runWorker(waitingChain(NODES, WAIT), { ...options, store: await postgresStore(url) });
process.once("disconnect", () => process.exit());
