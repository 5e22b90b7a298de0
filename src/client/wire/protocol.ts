import type { CallProgress } from "../../api/progress.js";
import { deserialize, serialize } from "../../durable/format/serialize.js";
import type { OpenWait, PendingInput, RunStatus } from "../../durable/index.js";
import type { Interrupt } from "../../engine/index.js";
import type { GraphErrorCode } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { Patch } from "./patch.js";

/** A thread's progress, as far as its server shows it. */
export interface RemoteProgress<State = Values> {
  /** The run that holds the thread, or else its last. */
  readonly runId?: string;
  /** `"idle"` before the first run. */
  readonly status: RunStatus | "idle";
  /** Live state: the fields that the server exposes. */
  readonly state: State;
  /** The nodes that have a step in flight. */
  readonly running: readonly string[];
  /** The `ctx.call`s in flight, such as sub-agents, with the fields that the server exposes of calls. */
  readonly calls: readonly CallProgress[];
  /** The questions that wait for an answer. */
  readonly interrupts: readonly Interrupt[];
  /** The sleeps, and the waits for a notice. */
  readonly waits: readonly OpenWait[];
  /** The inputs that wait, steered or queued, oldest first, with the fields that the server exposes. */
  readonly pending: readonly PendingInput[];
  /** Why the run failed or was cancelled. The message stays on the server. */
  readonly error?: { readonly code: GraphErrorCode };
}

/** The data of one server-sent event. After a `failure`, the stream ends. */
export type Update =
  | { readonly snapshot: RemoteProgress }
  | { readonly patch: Patch }
  | { readonly failure: { readonly code: GraphErrorCode } };

/** The longest that a server is silent, in milliseconds. Bun drops a connection after 10 s of silence. */
export const KEEP_ALIVE = 5_000;

/** One line: a JSON object, or devalue's list where JSON would change a value. */
export const encodeUpdate = (update: Update): string => serialize(update).body;

export const decodeUpdate = (body: string): Update =>
  deserialize({ encoding: body.startsWith("[") ? "d" : "j", body }) as Update;
