// What a write does to a run's place on its thread and in its lock's line. `decide` cannot say this,
// since the store must work it out in the atomic step that writes. The memory and SQLite stores call
// these functions, and Postgres's procedures repeat them in SQL.
import { conditionsHold, hasEnded, holdsThread, turnLimit, type RunFlags } from "./rules.js";
import type { Commit, InboxWrite, NewRun, RunRecord, TakenTurn } from "./store.js";

/** What these rules need to know of a stored run. */
export interface RunPlace extends RunFlags, Pick<RunRecord, "token" | "parent"> {
  readonly lock?: { readonly key: string };
  readonly detached?: boolean | undefined;
  readonly cancelling?: boolean | undefined;
}

/** The runs of one thread. Each question may cost a query, so it is asked only if it matters. */
export interface ThreadLine {
  isHeld(): boolean;
  countWaiting(): number;
}

/** Whether a new run may go ahead, must await its turn, or is refused. */
export function admit(run: NewRun, line: ThreadLine): "go" | "wait" | "thread-busy" {
  if (hasEnded(run) || !line.isHeld()) return "go";
  return line.countWaiting() < turnLimit(run) ? "wait" : "thread-busy";
}

/** Refuses a commit whose status needs a lock or a thread that the run cannot have. */
export function statusRefusal(
  run: RunPlace,
  { status }: Pick<Commit, "status">,
  line: ThreadLine,
): "conflict" | "thread-busy" | undefined {
  const lacksLock = run.lock && (run.awaitsLock || hasEnded(run));
  if (lacksLock && (status === "running" || status === "paused")) return "conflict";
  const needsThread = holdsThread({ status, awaitsTurn: keepsWaiting(run, status) });
  return needsThread && !holdsThread(run) && line.isHeld() ? "thread-busy" : undefined;
}

/** The turns that a commit takes, or nothing if one is gone. `find` looks among the runs of the holder's thread. */
export function turnsToTake<Run extends RunPlace>(
  holder: RunPlace,
  takes: readonly TakenTurn[],
  find: (runId: string) => Run | undefined,
): Run[] | undefined {
  const turns = new Map<string, Run>();
  for (const { runId, token } of holdsThread(holder) ? takes : []) {
    const turn = find(runId);
    if (turn?.token === token && turn.awaitsTurn && !turn.cancelling) turns.set(runId, turn);
  }
  return turns.size === takes.length ? [...turns.values()] : undefined;
}

/** What a commit that has been accepted makes of its run. */
export function transition(
  run: RunPlace,
  commit: Pick<Commit, "status" | "wakeAt" | "clearsRecoveries">,
  hasLiveChild: () => boolean,
) {
  const { status } = commit;
  const ends = hasEnded(commit);
  const parentMustHear = run.parent !== undefined && !run.detached;
  return {
    ends,
    awaitsTurn: keepsWaiting(run, status),
    wakeAt: status === "paused" ? commit.wakeAt : undefined,
    owesFollowUp: ends && (parentMustHear || hasLiveChild()),
    clearsRecoveries: status !== "running" || commit.clearsRecoveries === true,
    /** Whether it gives up its thread and its lock, or its places in their lines. The thread passes on first. */
    leavesLines: ends && !hasEnded(run),
    /** Whether it had ended, and so goes to the back of its lock's line. */
    rejoinsLines: !ends && hasEnded(run),
  };
}

/** Refuses a message that is no duplicate. */
export function postRefusal(
  run: Parameters<typeof conditionsHold>[0],
  write: InboxWrite,
): "conflict" | "full" | undefined {
  if (!conditionsHold(run, write)) return "conflict";
  const { length = 0, taken = 0 } = run.inbox ?? {};
  return length - taken >= write.maxUnread ? "full" : undefined;
}

/** Whether the ids of new runs differ from each other, and from all that are stored. */
export function areNew(
  runs: readonly { runId: string }[],
  isStored: (runId: string) => boolean,
): boolean {
  const ids = new Set(runs.map(({ runId }) => runId));
  return ids.size === runs.length && ![...ids].some(isStored);
}

const keepsWaiting = (run: RunPlace, status: Commit["status"]): boolean =>
  run.awaitsTurn === true && status === "queued";
