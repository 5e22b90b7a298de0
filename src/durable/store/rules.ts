// The rules of `Store` that concern one run, for `decide` and the stores that apply them in JavaScript.
import {
  HOLDS_THREAD,
  type Commit,
  type DueRule,
  type NewRun,
  type Page,
  type RunRecord,
} from "./store.js";

/** What says whether a run is due. A `RunRecord` is one, and so are the stores' own rows. */
export interface RunFlags extends Pick<RunRecord, "status"> {
  readonly wakeAt?: number | undefined;
  readonly awaitsTurn?: boolean | undefined;
  readonly awaitsLock?: boolean | undefined;
  readonly owesFollowUp?: boolean | undefined;
}

type WithInbox = RunFlags & { readonly inbox?: RunRecord["inbox"] | undefined };

export const hasUnseenMessage = ({ inbox }: WithInbox): boolean =>
  inbox !== undefined && inbox.length > inbox.seen;

/**
 * Why a run is or will be due, and from when: at a `timer`, or when the lease of one that is
 * `running` expires. One that is `ready` is due whatever the clock says, and its time only orders it.
 */
export interface Due {
  readonly kind: "ready" | "timer" | "running";
  readonly at: number;
}

/** `leasedUntil` is when the lease of a running run expires. */
export function dueOf(run: WithInbox, now: number, leasedUntil = 0): Due | undefined {
  const { status, wakeAt, awaitsTurn, awaitsLock } = run;
  if (status === "running") return { kind: "running", at: leasedUntil };
  if (status === "queued") return awaitsTurn || awaitsLock ? undefined : { kind: "ready", at: now };
  if (status !== "paused") return run.owesFollowUp ? { kind: "ready", at: now } : undefined;
  if (hasUnseenMessage(run)) return { kind: "ready", at: Math.min(now, wakeAt ?? now) };
  return wakeAt === undefined ? undefined : { kind: "timer", at: wakeAt };
}

/** The latest `Due.at` with which a run of each kind may be claimed. */
export const dueBy = (
  { now, recover }: DueRule,
  storeNow: number,
): Record<Due["kind"], number> => ({
  ready: Infinity,
  timer: now,
  running: recover ? storeNow : -Infinity,
});

export function fitsVersion(
  { version, owesFollowUp }: RunFlags & { readonly version?: string | undefined },
  { versions }: DueRule,
): boolean {
  // Passing a run's end on needs no graph.
  if (owesFollowUp) return true;
  return version === undefined || versions === undefined || versions.includes(version);
}

/** A run that was ready, and still is, keeps its place in the order. */
export const keepsPlace = (before: Due["kind"] | undefined, after: Due | undefined): boolean =>
  before === "ready" && after?.kind === "ready";

export function conditionsHold(
  run: Pick<RunRecord, "token" | "length" | "status" | "fence" | "inbox">,
  write: Pick<Commit, "expect" | "token" | "fence" | "inboxLength">,
): boolean {
  const { expect, token, fence, inboxLength } = write;
  if (token !== undefined && token !== run.token) return false;
  if (fence !== undefined && fence !== run.fence) return false;
  if (inboxLength !== undefined && inboxLength !== (run.inbox?.length ?? 0)) return false;
  return typeof expect === "number" ? expect === run.length : expect.includes(run.status);
}

export const hasEnded = ({ status }: Pick<Commit, "status">): boolean =>
  !HOLDS_THREAD.includes(status);

export const holdsThread = ({ status, awaitsTurn }: RunFlags): boolean =>
  HOLDS_THREAD.includes(status) && !awaitsTurn;

/** How many runs may be waiting on a busy thread before this one is refused. */
export const turnLimit = ({ status, maxWaitingTurns = 0 }: NewRun): number =>
  status === "queued" ? maxWaitingTurns : 0;

/** How many of the entries with these sizes make a page. */
export function pageLength(sizes: readonly number[], { entries, bytes }: Page): number {
  let count = 0;
  let total = 0;
  for (const size of sizes) {
    if (count >= entries || total >= bytes) break;
    count++;
    total += size;
  }
  return count;
}

/** `publish` and `listen` for a store that cannot reach other processes. They find out by polling. */
export const NO_MESSAGES = {
  publish: async (): Promise<void> => {},
  listen: (): (() => void) => () => {},
};
