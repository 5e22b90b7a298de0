export type { Outcome } from "./archive.js";
export { durable, type DurableRuns } from "./durable.js";
export type { HistoryStep, RunInfo } from "./look-back.js";
export { memoryStore } from "./memory-store.js";
export type { DurableOptions, ForkOptions, ResumeOptions, StartOptions } from "./options.js";
export type { Commit, RunFilter, RunRecord, RunStatus, Store } from "./store.js";
