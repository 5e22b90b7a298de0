export { GraphBuilder, type BuildOptions } from "./api/graph-builder.js";
export type { Graph } from "./api/graph.js";
export {
  operatorNode,
  type MergeStrategy,
  type NodeFunction,
  type NodeOptions,
  type NodeResult,
  type OperatorNode,
  type StepFunction,
} from "./api/node.js";
export { cache, type CacheOptions } from "./api/middleware/cache.js";
export { limit, type LimitOptions } from "./api/middleware/limit.js";
export type { CallProgress, Progress } from "./api/progress.js";
export { send, type Route, type Router, type StateFilter } from "./api/routes.js";
export type { EventOf, OperatorOptions, RunOptions } from "./api/run-options.js";
export type {
  Attempt,
  GraphEvent,
  Interrupt,
  Middleware,
  NodeContext,
  Notice,
  RouterContext,
  Send,
  SpawnOptions,
  StepContext,
  WaitOptions,
} from "./engine/index.js";
export type { ActionMode, GraphDescription } from "./plan/description.js";
export { DEFAULT_EDGE_GROUP, END, START } from "./plan/names.js";
export { appendMessages } from "./state/append-messages.js";
export { defineMemory, type MemoryDefinition } from "./state/define-memory.js";
export {
  defineState,
  type DeltaOf,
  type StateDefinition,
  type StateOf,
} from "./state/define-state.js";
export {
  extendMessage,
  removeMessages,
  replace,
  type ExtendMessage,
  type RemoveMessages,
  type Replace,
} from "./state/directives.js";
export type { Field } from "./state/field.js";
export { append, local, overwrite, reducer, sum } from "./state/fields.js";
export { GraphError, type GraphErrorCode } from "./shared/graph-error.js";
export type { ContentPart, Message, MessageInput, ToolCall } from "./state/message.js";
export { toChatMessages, type ChatMessage } from "./state/to-chat-messages.js";
