// What is encoded as entries are, outside a journal: in a run's inbox, and in a thread's log.
import type { Values } from "../../../shared/plain.js";
import type { Patch } from "../patch.js";
import type { StoredError, Timed } from "./common.js";
import type { AnswersEntry } from "./waits.js";

/** A child has ended: with its final state, or with an error and the state that it had come to. */
export interface ChildMessage {
  readonly type: "child";
  readonly runId: string;
  readonly state?: Values;
  readonly error?: StoredError;
}

/** What is posted to a run's inbox. */
export type InboxMessage = Timed &
  (
    | { readonly type: "notice"; readonly name: string; readonly value?: unknown }
    | Pick<AnswersEntry, "type" | "answers">
    | ChildMessage
    | { readonly type: "cancel" | "compensable" }
  );

/** A change to a thread's state. */
export interface ThreadEntry extends Timed {
  /** The finished run that made it, if one did. */
  readonly runId?: string;
  /** Random text that is the same in all entries of a log. Format 1 has none. */
  readonly log?: string;
  /** From the state at the entry before. In a checkpoint, from that at the end of its `chain`. */
  readonly patch?: Patch;
  readonly checkpoint?: {
    readonly level: number;
    /** The positions of the checkpoints whose patches, in order, lead up to this one's. */
    readonly chain: readonly number[];
  };
}
