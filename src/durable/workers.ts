// The one door through which a queue's clients and workers reach durable runs.
export type { Dispatcher } from "./background/dispatcher.js";
export { JobRunner, type Verdict } from "./background/job-runner.js";
export { QueueClient } from "./background/queue-client.js";
export { withoutRepeats } from "./background/without-repeats.js";
export { decode, encode } from "./format/codec.js";
export { hostOf } from "./host.js";
export type { Feed, Signal } from "./journal/feed.js";
export type { Outcome } from "./journal/run-repository.js";
export type { Channel } from "./live/channel.js";
export {
  DISPATCHER,
  DURABLE_OPTIONS,
  TURN_OPTIONS,
  WAIT_OPTIONS,
  aStore,
  anId,
  checkRunId,
  someAnswers,
  type DurableOptions,
  type NotifyOptions,
  type TurnOptions,
} from "./options.js";
export type { StoredEvent } from "./read/event-projector.js";
export type { RunIdentity } from "./read/host.js";
export { Sessions } from "./session/sessions.js";
export { Calls } from "./store/calls.js";
export { importPeer } from "./store/import-peer.js";
export { codeOf, reasonOf } from "./store/store-failure.js";
export type { RunFilter, RunRecord, Store } from "./store/store.js";
