export type { StoredEvent } from "../durable/workers.js";
export type { RunQueueOptions, RunWorkerOptions } from "./options.js";
export { runQueue, type RunQueue } from "./run-queue.js";
export { runWorker, type RunWorker } from "./run-worker.js";
