import { pauseDeadlines } from "../model/deadlines.js";
import type { SharedPlaces } from "../rx/shared-places.js";
import type { ParkableAttempt } from "./parkable-attempt.js";

interface CallTurns {
  push(task: () => void): void;
  pushAfterAwait(task: () => void): void;
}

/** Whether the call has middleware, in a run that a slow reader may hold back. */
export const mayStall = ({ listener, step }: ParkableAttempt): boolean =>
  listener !== undefined && step.run.held$ !== undefined;

/** Where a call queues its tasks: the run's trampoline, or if the call may stall, its shared places. */
export function turnsOf(attempt: ParkableAttempt): CallTurns {
  if (!mayStall(attempt)) return attempt.step.run.trampoline;
  const { places } = attempt.listener!;
  return {
    push: (task) => places.push(untimedIfStalled(attempt, places, task)),
    pushAfterAwait: (task) => places.pushAfterAwait(untimedIfStalled(attempt, places, task)),
  };
}

/** A call that has stalled must wait in line again, which uses none of its timeout. */
function untimedIfStalled(
  { deadline }: ParkableAttempt,
  places: SharedPlaces,
  task: () => void,
): () => void {
  if (!deadline) return task;
  let resume: (() => void) | undefined;
  const watching = places.stalled$.subscribe(() => {
    resume ??= pauseDeadlines([deadline]);
  });
  return () => {
    watching.unsubscribe();
    resume?.();
    task();
  };
}
