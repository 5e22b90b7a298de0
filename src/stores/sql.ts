import { createHash } from "node:crypto";
import { HOLDS_THREAD } from "../durable/store/store.js";

/** The statuses that hold a thread, as a list for `IN`. */
export const HOLDING = `(${HOLDS_THREAD.map((status) => `'${status}'`).join(", ")})`;

// A run's columns `due` and `due_at` hold what `dueOf` gives, so a lease is `due = 'running'` with
// its expiry. Two partial indexes order them, since runs are looked for by graph or by queue.

/** True of the rows in the index on `(graph, due, due_at)`. */
export const MAY_FALL_DUE = "due IS NOT NULL AND graph IS NOT NULL AND queue IS NULL";

/** True of the rows in the index on `(queue, due, due_at)`. */
export const MAY_FALL_DUE_ON_QUEUE = "due IS NOT NULL AND queue IS NOT NULL";

/** What a key and its value are indexed by, since they could be too long for an index themselves. */
export const digestOf = (label: readonly [key: string, value: string]): string =>
  createHash("sha256").update(label.join("\0")).digest("base64url");
