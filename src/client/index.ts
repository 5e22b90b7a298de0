export type { CallProgress } from "../api/progress.js";
export { GraphError } from "../shared/graph-error.js";
export { connect, type Client, type RemoteThread } from "./connect.js";
export type { ThreadInfo } from "../durable/index.js";
export type { Unsent } from "./outbox.js";
export type { ConnectOptions } from "./request.js";
export type { RemoteProgress } from "./wire/protocol.js";
