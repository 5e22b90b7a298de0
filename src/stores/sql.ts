import { createHash } from "node:crypto";
import { HOLDS_THREAD } from "../durable/store/store.js";

/** The statuses that hold a thread, as a list for `IN`. */
export const HOLDING = `(${HOLDS_THREAD.map((status) => `'${status}'`).join(", ")})`;

/** True of the rows that the index of due runs has. */
export const MAY_FALL_DUE = "due IS NOT NULL AND graph IS NOT NULL AND queue IS NULL";

/** What a key and its value are indexed by, since they could be too long for an index themselves. */
export const digestOf = (label: readonly [key: string, value: string]): string =>
  createHash("sha256").update(label.join("\0")).digest("base64url");
