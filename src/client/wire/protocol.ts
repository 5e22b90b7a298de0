import type { CallProgress } from "../../api/progress.js";
import type { Patch } from "../../durable/format/patch.js";
import { deserialize, serialize } from "../../durable/format/serialize.js";
import type { OpenWait, PendingInput, RunStatus } from "../../durable/index.js";
import type { Interrupt } from "../../engine/index.js";
import type { GraphErrorCode } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";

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
  | PatchUpdate
  | { readonly failure: { readonly code: GraphErrorCode } };

/** A patch of the part of the progress that the keys and indexes in `at` lead to. */
interface PatchUpdate {
  readonly at: readonly (string | number)[];
  readonly patch: Patch;
}

/**
 * The version of the stream's format. A client names it as `?protocol=`, and a server refuses any
 * other, so that a page left open across a deploy never misreads an event.
 */
export const PROTOCOL = "2";

/** The longest that a server is silent, in milliseconds. Bun drops a connection after 10 s of silence. */
export const KEEP_ALIVE = 5_000;

/** One line: a JSON object, or devalue's list where JSON would change a value. */
export const encodeUpdate = (update: Update): string => serialize(update).body;

export const decodeUpdate = (body: string): Update =>
  deserialize({ encoding: body.startsWith("[") ? "d" : "j", body }) as Update;

/** Moves the keys that lead to a patch's only change into `at`, which halves a token's event. */
export function updateOf(whole: Patch): PatchUpdate {
  const at: (string | number)[] = [];
  let patch = whole;
  while ("keys" in patch && patch.keys?.length === 1 && Object.keys(patch).length === 1) {
    const [key, inner] = patch.keys[0]!;
    at.push(key);
    patch = inner;
  }
  return { at, patch };
}

/** The inverse of `updateOf`. */
export const patchOf = ({ at, patch }: PatchUpdate): Patch =>
  at.reduceRight<Patch>((inner, key) => ({ keys: [[key, inner]] }), patch);
