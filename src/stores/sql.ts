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

/**
 * True of the rows in the index that a sweep walks. A sweep marks a run `spared` when it finds its
 * parent unfinished, so that no later one meets it again. The parent's end takes the mark off.
 */
export const MAY_BE_SWEPT = `status NOT IN ${HOLDING} AND NOT owes_follow_up AND NOT pinned AND NOT spared`;

/** True of the runs that hold their lock. A run has a `lock_place` from joining the line until its end. */
export const HOLDS_LOCK = "lock_place IS NOT NULL AND awaits_lock = FALSE";

/** When a query looks for its rarest label, it counts each label's runs or threads only up to this. */
export const COMMON = 2000;

/** What a key and its value are indexed by, since they could be too long for an index themselves. */
export const digestOf = (label: readonly [key: string, value: string]): string =>
  createHash("sha256").update(label.join("\0")).digest("base64url");
