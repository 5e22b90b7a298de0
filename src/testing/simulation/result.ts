import type { EndStatus, GraphEvent } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";

/** What a run in virtual time came to. */
export interface SimulationResult<State = Values, Event = GraphEvent> {
  /** A marble string for each node, as from `lanes`. `?` is where a step suspends, `.` while it waits. */
  readonly lanes: Record<string, string>;
  /** The final state, or all that was written by a run that did not finish. */
  readonly state: State;
  /** `paused` only in the replay of a paused run. */
  readonly status: EndStatus;
  /** Why the run failed. */
  readonly error: GraphError | undefined;
  /** Virtual milliseconds. */
  readonly duration: number;
  readonly events: readonly Event[];
}
