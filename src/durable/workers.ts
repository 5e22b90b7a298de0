// The one door through which a queue's clients and workers reach durable runs.
export { Caller } from "./calls/caller.js";
export { Client } from "./client/client.js";
export {
  checkSchedule,
  checkScheduleName,
  type Schedule,
  type ScheduleOptions,
} from "./client/schedule-options.js";
export type { QueueLink, Scheduler } from "./client/scheduler.js";
export { hostOf, siteOf } from "./host.js";
export type { Messenger } from "./journal/feed.js";
export type { Outcome } from "./journal/run-repository.js";
export { decide } from "./lifecycle/decide.js";
export {
  CLOSE_OPTIONS,
  DURABLE_OPTIONS,
  QUEUE_LINK,
  SEND_OPTIONS,
  WAIT_OPTIONS,
  anId,
  checkNotice,
  checkRunId,
  someAnswers,
} from "./options.js";
export type { CloseOptions, DurableOptions, NotifyOptions, SubmitOptions } from "./option-types.js";
export { lacksVersion } from "./read/belongs.js";
export type { StoredEvent } from "./read/event-projector.js";
export { follow$ } from "./read/follow.js";
export { sharedByRun } from "./read/shared-by-key.js";
export { Runs } from "./runs.js";
export { Calls } from "./store/calls.js";
export { importPeer } from "./store/import-peer.js";
export { pagesOf } from "./store/pages.js";
export { reasonOf } from "./store/store-failure.js";
export type { RunQuery, RunRecord, Store } from "./store/store.js";
