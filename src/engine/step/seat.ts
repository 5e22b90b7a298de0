import type { WaitListener } from "../model/middleware.js";
import type { Remembered } from "../model/remembered.js";
import type { Step } from "../model/step.js";
import type { Deadline } from "../rx/deadline.js";

/** Where in the engine a call of a node sits. One that goes on after it was parked gets a new seat. */
export interface Seat {
  readonly step: Step;
  readonly deadline: Deadline | undefined;
  readonly listener: WaitListener | undefined;
  /** Whether the engine has let go of the call, which may yet be at work. */
  readonly isParked: boolean;
  /** Does `action` now, or if the call is parked once it has a seat again. It may never get one. */
  whenSeated(action: () => void): void;
  /** An effect that is not run again had remembered this. */
  rememberAgain(remembered: Remembered): void;
}
