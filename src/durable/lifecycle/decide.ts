// The life of a durable run, as one pure function. It says what each status allows, and the client
// and the executor only perform its effects. docs/internals/architecture.md has the diagram.
import type { GraphErrorCode } from "../../shared/graph-error.js";
import { dueOf, hasEnded, hasUnseenMessage } from "../store/rules.js";
import type { RunRecord, RunStatus } from "../store/store.js";

export { hasEnded };

/** What the life of a run depends on. Every `RunRecord` is one. */
export type RunLife = Pick<
  RunRecord,
  | "status"
  | "parent"
  | "detached"
  | "owesFollowUp"
  | "awaitsTurn"
  | "lock"
  | "awaitsLock"
  | "cancelling"
  | "recoveries"
  | "wakeAt"
  | "inbox"
>;

/** What a caller asks for. `isFinal` says that a run which has ended can never be resumed. */
type Command =
  | { readonly type: "answer" }
  | { readonly type: "notice"; readonly isFinal: boolean }
  /** One of its children has ended. */
  | { readonly type: "child-end" }
  /** A resume executes the run in the calling process, and a requeue leaves it to a worker. */
  | {
      readonly type: "resume" | "requeue";
      readonly isFinal: boolean;
      /** Whether it has compensations left, which even a child may go on with. */
      readonly isLeftUndone?: boolean;
    }
  /** A caller who waits for the run's outcome has read its record. */
  | { readonly type: "follow" }
  /** The run that holds its thread would take its input. */
  | { readonly type: "join" }
  /** The schedule that made the run has come to its next tick. */
  | { readonly type: "tick" }
  /** An attempt that was parked has gone on by its own work. */
  | { readonly type: "go-on" }
  /** `inTurn` makes a turn that waits keep its place until it has left its input on the thread. */
  | ({
      readonly type: "cancel";
      readonly keepsPartial: boolean;
      readonly inTurn: boolean;
    } & Compensable);

interface Compensable {
  /** Whether a step with `compensate` has begun in it, so that only an owner can end it. */
  readonly isCompensable?: boolean;
}

/** What has just happened in the store. */
type Change =
  /** The run was created or posted to, or is only being looked at. */
  | { readonly type: "touched" }
  /** Its owner has let it go, or somebody has ended it. */
  | { readonly type: "released" }
  | ({ readonly type: "claimed" } & Compensable);

/** What happens to a run in the process that owns it. */
export type OwnerInput =
  | { readonly type: "stop" }
  | { readonly type: "close" }
  | { readonly type: "close-timeout" }
  | { readonly type: "done" }
  /** Every branch waits. */
  | { readonly type: "idle" }
  /** After `close`, the steps that were running have been committed. */
  | { readonly type: "drained" }
  | { readonly type: "failed"; readonly error: { readonly code: GraphErrorCode } }
  /** The lease is gone, or the store has been for as long as a lease. */
  | { readonly type: "lost" };

export type Input = Command | Change | OwnerInput;

export type Effect =
  /** Reject with `RUN_ENDED`, or with `THREAD_BUSY`. */
  | "refuse-ended"
  | "refuse-busy"
  /** Reject with `RUN_ENDED`, and say that its parent is the one to resume. */
  | "refuse-child"
  /** Put the command into the run's inbox, for whoever executes it. */
  | "post"
  /** Store the next status in the journal. */
  | "commit"
  /** Store it as `queued`, at the back of its lock's line. */
  | "line-up"
  /** Take the lease, if the run is due or has lost its owner. */
  | "claim"
  /** Wait for the run's outcome. */
  | "follow"
  | "give-outcome"
  /** Let a schedule's tick pass, or make its run. */
  | "skip-tick"
  | "submit-tick"
  /** Have the run claimed: now, or at its `wakeAt`. */
  | "wake"
  | "set-timer"
  /** Wake the turn that holds the run's thread now. */
  | "pass-thread"
  /** Wake the runs that have been given its lock. */
  | "pass-lock"
  /** Tell its parent of its end, and cancel its children. */
  | "follow-up"
  /** Tell `onError` of the notices that no step has taken. */
  | "report-notices"
  | "execute"
  /** End it without executing it: as cancelled, or with `WORKER_LOST`. */
  | "end-cancelled"
  | "end-lost"
  /** Execute it only to undo it, and then end it in the same ways. */
  | "undo-cancelled"
  | "undo-lost"
  /** Abort the steps in flight, or let them finish and start no more. */
  | "abort"
  | "drain"
  /** Stop, and store nothing. */
  | "let-go";

/** A run fails when it has lost this many owners in a row, with no step committed between. */
export const MAX_RECOVERIES = 5;

type Decision = readonly [next: RunLife, effects: readonly Effect[]];

export function decide(run: RunLife, input: Input): Decision {
  switch (input.type) {
    case "answer":
      return [run, [hasEnded(run) ? "refuse-ended" : "post"]];
    case "notice":
      return notice(run, input.isFinal);
    case "child-end":
      return [run, run.status === "done" ? [] : ["post"]];
    case "follow":
      if (isAtRest(run)) return [run, ["give-outcome"]];
      return [run, isInLine(run) ? [] : ["claim"]];
    case "requeue":
    case "resume":
      return resume(run, input);
    case "join":
      return run.awaitsTurn && !run.cancelling ? [becomes(run, "done"), ["commit"]] : [run, []];
    case "tick":
      return [run, [hasEnded(run) ? "submit-tick" : "skip-tick"]];
    case "go-on":
      return goOn(run);
    case "cancel":
      return cancel(run, input);
    case "touched":
      return [run, whatIsNext(run)];
    case "released":
      return released(run);
    case "claimed":
      return claimed(run, input);
    default:
      // The first ending counts. Whatever reaches the owner after that is too late.
      return run.status === "running" ? owned(run, input) : [run, []];
  }
}

/** Whether it waits for its thread or its lock, and so cannot be claimed. */
const isInLine = ({ awaitsTurn, awaitsLock }: RunLife): boolean => !!(awaitsTurn || awaitsLock);

/** Whether it has an outcome: it has ended, or has paused and been told nothing since. */
export const isAtRest = (run: RunLife): boolean =>
  hasEnded(run) || (run.status === "paused" && !hasUnseenMessage(run));

const becomes = (run: RunLife, status: RunStatus): RunLife => ({ ...run, status });

function notice(run: RunLife, isFinal: boolean): Decision {
  const mayGoOn = !hasEnded(run) || (run.status === "failed" && !isFinal);
  return [run, [mayGoOn ? "post" : "refuse-ended"]];
}

function resume(run: RunLife, command: Extract<Command, { type: "resume" | "requeue" }>): Decision {
  if (run.status === "done") return [run, ["give-outcome"]];
  // Its parent has been told of its end, and spawns another child when it is resumed.
  const isChild = run.parent !== undefined && !run.detached;
  if (hasEnded(run) && isChild && !command.isLeftUndone) return [run, ["refuse-child"]];
  if (hasEnded(run) && command.isFinal) return [run, ["refuse-ended"]];
  if (run.awaitsTurn) return [run, ["refuse-busy"]];
  if (run.awaitsLock) return [run, ["post", "follow"]];
  // It gave its lock back when it ended.
  if (run.lock && hasEnded(run)) return [becomes(run, "queued"), ["line-up"]];
  const next = command.type === "resume" ? "running" : "queued";
  const isUnderWay = run.status === "running" || run.status === next || run.cancelling;
  return isUnderWay ? [run, ["post", "follow"]] : [becomes(run, next), ["commit"]];
}

/** Unlike a resume, it revives no run that has stopped, and takes none that is another's. */
function goOn(run: RunLife): Decision {
  // A run that rests in spite of a cancel is being undone, and the attempt is a compensation's.
  if (hasEnded(run) || (run.cancelling && !isAtRest(run))) return [run, ["refuse-ended"]];
  return run.status === "paused" ? [becomes(run, "running"), ["commit"]] : [run, ["follow"]];
}

function cancel(run: RunLife, command: Extract<Command, { type: "cancel" }>): Decision {
  if (hasEnded(run)) return [run, []];
  // Only the run's graph can tell what it has written. A turn that still waits has written nothing.
  const needsGraph = command.keepsPartial && (command.inTurn || !isInLine(run));
  if (!needsGraph && !command.isCompensable) return [becomes(run, "cancelled"), ["commit"]];
  return [{ ...run, cancelling: true }, run.cancelling ? ["follow"] : ["post", "follow"]];
}

function afterEnd({ lock, owesFollowUp }: RunLife): Effect[] {
  const effects: Effect[] = ["pass-thread"];
  if (lock) effects.push("pass-lock");
  if (owesFollowUp) effects.push("follow-up");
  return effects;
}

function whatIsNext(run: RunLife): Effect[] {
  if (hasEnded(run)) return afterEnd(run);
  // The time only orders the runs that are due.
  const due = dueOf(run, 0)?.kind;
  if (due === "ready") return ["wake"];
  return due === "timer" ? ["set-timer"] : [];
}

function released(run: RunLife): Decision {
  const hasUntaken = hasEnded(run) && !!run.inbox && run.inbox.length > run.inbox.taken;
  const effects = whatIsNext(run);
  if (hasUntaken) effects.push("report-notices");
  return [run, effects];
}

function claimed(run: RunLife, { isCompensable }: Compensable): Decision {
  const { status, cancelling, recoveries = 0 } = run;
  if (status !== "running") return [run, []];
  if (cancelling && !isCompensable) return [becomes(run, "cancelled"), ["end-cancelled"]];
  // It gets one more owner, to undo it. If that dies too, it fails as it is, and a resume can try again.
  if (recoveries === MAX_RECOVERIES && isCompensable) return [run, ["undo-lost"]];
  if (recoveries >= MAX_RECOVERIES) return [becomes(run, "failed"), ["end-lost"]];
  return [run, [cancelling ? "undo-cancelled" : "execute"]];
}

function owned(run: RunLife, input: OwnerInput): Decision {
  switch (input.type) {
    case "stop":
      return [run, ["abort"]];
    case "close":
      return [run, ["drain"]];
    case "done":
      return [becomes(run, "done"), ["commit"]];
    case "idle":
      return [becomes(run, "paused"), ["commit"]];
    case "drained":
    case "close-timeout":
      return [becomes(run, "queued"), ["commit"]];
    case "failed":
      return [becomes(run, input.error.code === "ABORTED" ? "cancelled" : "failed"), ["commit"]];
    case "lost":
      // In the store it stays `running`. To this process it is as good as queued for another.
      return [becomes(run, "queued"), ["let-go"]];
  }
}
