import type { WaitListener } from "../model/middleware.js";
import type { Remembered } from "../model/remembered.js";
import type { Step } from "../model/step.js";
import type { Deadline } from "../rx/deadline.js";

/** A call of a node, as its waits and effects see it. Unparking gives it a new step, deadline and listener. */
export interface ParkableAttempt {
  readonly step: Step;
  readonly deadline: Deadline | undefined;
  readonly listener: WaitListener | undefined;
  /** Whether the engine has let go of the call, which may yet be at work. */
  readonly isParked: boolean;
  /** Does `action` now. A parked call asks to be unparked, and does it then, which may be never. */
  whenUnparked(action: () => void): void;
  /** An effect that is not run again had remembered this. */
  rememberAgain(remembered: Remembered): void;
}
