import { pauseDeadlines } from "../model/deadlines.js";
import type { Call } from "./call.js";

/**
 * Calls `pull` once the step's stream has room. Until then its timeout stands still, and it gives up
 * its places, which the branches that it waits for may need.
 */
export function whenRoom(call: Call, pull: () => void): void {
  if (call.isParked) return call.whenUnparked(() => whenRoom(call, pull));
  const { step, deadline } = call;
  const stream = step.stream!;
  if (stream.hasRoom) return pull();
  const { suspension } = call.waits.blocking;
  const resume = pauseDeadlines([deadline]);
  const goOn = () => {
    resume();
    whenRoom(call, pull);
  };
  stream.onRoom = () =>
    step.run.trampoline.push(() => {
      if (call.hasEnded) return;
      if (call.isParked) goOn();
      else call.waits.blocking.suspension.end(goOn);
    });
  step.become("queued");
  suspension.begin([]);
}
