import { pauseDeadlines } from "../model/deadlines.js";
import type { Deadline } from "../rx/deadline.js";
import type { Call } from "./call.js";

/**
 * Calls `pull` once the step's stream has room. Until then its timeout stands still, and it gives up
 * its places, which the branches that it waits for may need.
 */
export function whenRoom(call: Call, deadline: Deadline | undefined, pull: () => void): void {
  const { step } = call;
  const stream = step.stream!;
  if (stream.hasRoom) return pull();
  const { suspension } = call.waits;
  const resume = pauseDeadlines([deadline]);
  const goOn = () => {
    resume();
    whenRoom(call, deadline, pull);
  };
  stream.onRoom = () =>
    step.run.trampoline.push(() => void (call.hasEnded || suspension.end(goOn)));
  step.become("queued");
  suspension.begin([]);
}
