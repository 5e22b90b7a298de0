/** These end a run whatever its steps and routers are doing. */
const OUTER_CAUSES: readonly unknown[] = [
  "TIMEOUT",
  "MAX_TURNS",
  "STALLED_JOIN",
  "ABORTED",
  "STORE_FAILED",
];

/** Whether no step is to blame for a run's error, even if that names a node. */
export const isFromOutside = (error: unknown): boolean =>
  OUTER_CAUSES.includes((Object(error) as { code?: unknown }).code);
