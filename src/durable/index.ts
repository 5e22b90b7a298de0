export type { Outcome } from "./journal/run-repository.js";
export { durable, type DurableRuns } from "./durable.js";
export type { HistoryStep, RunInfo } from "./read/look-back.js";
export { memoryStore } from "./store/memory-store.js";
export type { DurableOptions, ForkOptions, ResumeOptions, StartOptions } from "./options.js";
export type { Commit, RunFilter, RunRecord, RunStatus, Store } from "./store/store.js";
