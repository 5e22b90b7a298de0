// The engine's only door.
export type {
  NodeContext,
  RouterContext,
  SpawnOptions,
  StepContext,
  WaitOptions,
} from "./model/context.js";
export { withJsonError, type EndStatus, type GraphEvent } from "./model/events.js";
export {
  aborted,
  asGraphError,
  asThrown,
  badInput,
  failure,
  misfit,
  raise,
  refusedByMemory,
  siteText,
  type Site,
} from "./model/failures.js";
export { lingerFor } from "./model/linger.js";
export { MAX_UNREAD_NOTICES, firstDeadline } from "./model/inbox.js";
export {
  controlsOf,
  type Attempt,
  type AttemptControls,
  type Lifetime,
  type Middleware,
} from "./model/middleware.js";
export type * from "./model/port.js";
export {
  Recalls,
  byMemory,
  type MemoryChange,
  type Recall,
  type Remembered,
} from "./model/remembered.js";
export { makeSend, type Send } from "./model/send.js";
export { FIRST_KEY, aboutCall, idToward, stir } from "./model/step-key.js";
export { effectId, failureId } from "./model/step-log.js";
export { hasFailed } from "./model/wait.js";
export type {
  ChildEnd,
  Detour,
  EffectEnding,
  EffectFailure,
  EffectResult,
  Interrupt,
  Notice,
  Settlement,
  Wait,
} from "./model/wait.js";
export { isSteerable } from "./policy/steer.js";
export { plainRun$ } from "./run/execute.js";
export { LocalMemories } from "./run/local-memories.js";
export type { RunHooks, RunRequest, RunSettings } from "./run/request.js";
export { RunHandle } from "./run/run-handle.js";
export type { EarlyPass } from "./run/subgraphs.js";
export {
  EMPTY_CONTEXT,
  captureContext,
  copyContext,
  subscribeIn,
  type AsyncContext,
} from "./rx/async-context.js";
export { setAlarm } from "./rx/alarm.js";
export { LinkedList, type Linked } from "./rx/linked-list.js";
export type { Place } from "./rx/semaphore.js";
export { emitAndComplete, isAsyncIterable } from "./rx/sources.js";
export { Trampoline, subscribeQueued } from "./rx/trampoline.js";
export { calledStateAfter } from "./step/called-state.js";
export { originOf, seedsOf } from "./step/open.js";
export { lockOfParent } from "./step/spawn-request.js";
export { refusal } from "./step/wait-request.js";
export { hasAsked, markMemories, noteRequest } from "./step/step-context.js";
