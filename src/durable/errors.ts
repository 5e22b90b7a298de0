import { GraphError } from "../shared/graph-error.js";
import { messageOf, quote } from "../shared/wording.js";

export const unknownRun = (runId: string): GraphError =>
  new GraphError(
    "UNKNOWN_RUN",
    `The store has no run ${quote(runId)}. Check the id and the store.`,
  );

/** A page cannot begin at a run that is gone, and an empty page would pass for the last one. */
export const unknownCursor = (after: string): GraphError =>
  new GraphError(
    "UNKNOWN_RUN",
    `There is no run ${quote(after)} to list after. List from the start again.`,
  );

export const runExists = (runId: string): GraphError =>
  new GraphError(
    "RUN_EXISTS",
    `Run ${quote(runId)} exists already. Resume it, or pick another runId.`,
  );

export const hasJoined = (runId: string, joined: string): GraphError =>
  new GraphError(
    "RUN_ENDED",
    `Turn ${quote(runId)} has joined run ${quote(joined)}, and has no steps of its own. Resume that run.`,
  );

export const runEnded = (runId: string): GraphError =>
  new GraphError(
    "RUN_ENDED",
    `Run ${quote(runId)} has ended, and takes nothing more. Look at it with get(), or start a new run.`,
  );

export const unknownThread = (threadId: string): GraphError =>
  new GraphError(
    "UNKNOWN_THREAD",
    `The store has no thread ${quote(threadId)}. Check the id and the store.`,
  );

export function threadBusy(threadId: string, heldBy: string | undefined): GraphError {
  const holder = heldBy === undefined ? "" : `, ${quote(heldBy)}`;
  const message =
    `Thread ${quote(threadId)} has another unfinished run${holder}. Wait for it, resume it or ` +
    'cancel it; or give a new run ifBusy: "enqueue".';
  return Object.assign(new GraphError("THREAD_BUSY", message), { heldBy });
}

export const threadMovedOn = (threadId: string, runId: string): GraphError =>
  new GraphError(
    "THREAD_BUSY",
    `Thread ${quote(threadId)} has moved on since run ${quote(runId)} began. Start a new run on ` +
      "the thread, or fork this one.",
  );

export const conflict = (runId: string): GraphError =>
  new GraphError(
    "CONFLICT",
    `The lease on run ${quote(runId)} expired and another process has claimed it, so this one ` +
      "commits nothing more. Wait for it with outcome(). If a node blocks the event loop, raise lease.",
  );

export const cancelled = (runId: string): GraphError =>
  new GraphError("ABORTED", `Run ${quote(runId)} was cancelled. Resume it to go on.`);

/** The cancel of a run whose thread keeps what it wrote. */
export const cancelledForGood = (runId: string): GraphError =>
  new GraphError("ABORTED", `Run ${quote(runId)} was cancelled. Its thread keeps what it wrote.`);

/** A cancel that a run's owner has acted on. */
export const cancelledByOwner = (runId: string, keepsPartial: boolean | undefined): GraphError =>
  keepsPartial
    ? cancelledForGood(runId)
    : new GraphError("ABORTED", `Run ${quote(runId)} was cancelled.`);

export const contextFailed = (runId: string, cause: unknown): GraphError =>
  cause instanceof GraphError
    ? cause
    : new GraphError(
        "NODE_FAILED",
        `The function that makes the context of run ${quote(runId)} failed: ${messageOf(cause)}`,
        { cause },
      );

export const closed = (): GraphError =>
  new GraphError(
    "ABORTED",
    "These runs were closed in this process. What is unfinished goes on with the next work() or resume().",
  );

export const mismatch = (why: string, details?: { node?: string; cause?: unknown }): GraphError =>
  new GraphError(
    "GRAPH_MISMATCH",
    `The graph no longer fits the stored run: ${why} Resume it with the graph that began it, or ` +
      "start a new run.",
    details,
  );

export const anotherGraphs = (runId: string, why: string): GraphError =>
  new GraphError(
    "GRAPH_MISMATCH",
    `Run ${quote(runId)} is another graph's: ${why} Resume it with the graph that began it.`,
  );

export const misfitAnswer = (runId: string, node: string, reason: string): GraphError =>
  Object.assign(
    new GraphError(
      "INVALID_ANSWER",
      `Node ${quote(node)} got an answer that does not fit its schema (${reason}). Give one that does.`,
      { node },
    ),
    { runId },
  );

export const damaged = (what: string): GraphError =>
  new GraphError(
    "DAMAGED_JOURNAL",
    `${what} is damaged. Restore the store from a backup, or delete the run.`,
  );

export const childEnded = ({ runId, parent }: { runId: string; parent?: string }): GraphError =>
  new GraphError(
    "RUN_ENDED",
    `Run ${quote(runId)} has ended, and its parent has been told so. Resume the parent, ` +
      `${quote(parent!)}, which spawns it anew.`,
  );

/** For a `catch` around work on a run that may have been deleted meanwhile. */
export function unlessGone(error: GraphError): void {
  if (error.code !== "UNKNOWN_RUN") throw error;
}
