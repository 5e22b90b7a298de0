export type { UnfitRun } from "./calls/check.js";
export type { Schedule, ScheduleOptions } from "./client/schedule-options.js";
export { durable, type DurableRuns } from "./durable.js";
export type { Outcome } from "./journal/run-repository.js";
export type { OpenWait } from "./journal/step-record.js";
export type { PendingInput, RunProgress } from "./live/run-progress.js";
export type { Memory } from "./memory.js";
export type {
  CloseOptions,
  DurableOptions,
  ForkOptions,
  NotifyOptions,
  PipelineOptions,
  ResumeOptions,
  SendOptions,
  StartOptions,
  SubmitOptions,
  ThreadListOptions,
  WorkOptions,
} from "./option-types.js";
export type { RunIdentity } from "./read/host.js";
export type { HistoryStep, RunInfo } from "./read/look-back.js";
export { readRun } from "./read-run.js";
export type { RecordedStep, Recording } from "./read/recording.js";
export { memoryStore } from "./store/memory/store.js";
export type {
  ChildRun,
  Claim,
  Commit,
  DueQuery,
  NewRun,
  InboxWrite,
  Lease,
  LeasedRun,
  Page,
  RunQuery,
  RunRecord,
  RunStatus,
  Store,
  Sweep,
  ThreadInfo,
  ThreadQuery,
  ThreadRecord,
  ThreadWrite,
} from "./store/store.js";
export type { Thread } from "./thread.js";
