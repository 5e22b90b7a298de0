import type { Values } from "../../shared/plain.js";
import type { Permit } from "../rx/semaphore.js";
import type { Emission, Past } from "./port.js";
import type { Notebook } from "./remembered.js";
import type { Scope } from "./scope.js";
import type { StepLog } from "./step-log.js";
import type { Stream } from "./stream.js";
import type { Wait } from "./wait.js";

export type Park = (waits: readonly Wait[], rival: string | undefined) => void;

/** The fields of a `Step` that most steps never use, kept apart so that a plain step stays small. */
export class StepExtras {
  id: string | undefined = undefined;
  uniqueId: string | undefined = undefined;
  readonly idsRead = { runId: false, stepId: false };
  attempt = 1;
  recovery: Past["recovery"] = undefined;
  view: Values | undefined = undefined;
  child: Scope | undefined = undefined;
  stream: Stream | undefined = undefined;
  emission: Emission | undefined = undefined;
  compensates: string | undefined = undefined;
  called: Set<Scope> | undefined = undefined;
  permit: Permit | undefined = undefined;
  blockedOn: readonly Wait[] | undefined = undefined;
  park: Park | undefined = undefined;
  isParking = false;
  mayBeAtWork = false;
  log: StepLog | undefined = undefined;
  notebook: Notebook | undefined = undefined;
  innerLogs: Map<string, StepLog> | undefined = undefined;
}
