import { HOLDS_THREAD, type Commit, type NewRun, type RunRecord } from "./store.js";

/** What decides when a run is taken up in the background. */
interface Standing extends Pick<RunRecord, "status" | "inbox"> {
  readonly wakeAt?: number | undefined;
  readonly awaitsTurn?: boolean | undefined;
}

/**
 * Why a run is due, and since when. A `timer` is due once its time has come. The others are due
 * whatever the clock says, and their time only orders them.
 */
export interface Due {
  readonly kind: "ready" | "timer" | "running";
  readonly at: number;
}

export function dueOf(
  { status, wakeAt, awaitsTurn, inbox }: Standing,
  now: number,
): Due | undefined {
  if (status === "running") return { kind: "running", at: now };
  if (status === "queued") return awaitsTurn ? undefined : { kind: "ready", at: now };
  if (status !== "paused") return undefined;
  if (inbox && inbox.length > inbox.seen)
    return { kind: "ready", at: Math.min(now, wakeAt ?? now) };
  return wakeAt === undefined ? undefined : { kind: "timer", at: wakeAt };
}

/** A run that is due for the same reason as before keeps its place in the order. */
export const keepsPlace = (before: Due["kind"] | undefined, after: Due | undefined): boolean =>
  before === after?.kind && before !== "timer";

export function fenceHolds(
  run: Pick<RunRecord, "token" | "length" | "status">,
  { expect, token }: Commit,
): boolean {
  if (token !== undefined && token !== run.token) return false;
  return typeof expect === "number" ? expect === run.length : expect.includes(run.status);
}

export const holdsThread = ({ status, awaitsTurn }: Standing): boolean =>
  HOLDS_THREAD.includes(status) && !awaitsTurn;

/** How many runs may be waiting on a busy thread before this one is refused. */
export const turnLimit = ({ status, maxWaitingTurns = 0 }: NewRun): number =>
  status === "queued" ? maxWaitingTurns : 0;
