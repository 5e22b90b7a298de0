import { v4 as uuid } from "uuid";
import { badInput } from "../../engine/index.js";
import { fold, type Snapshot } from "../../state/snapshot.js";
import { parseDelta, type Write } from "../../state/write.js";

/** Checks a delta that a caller, and no node, writes. Gives its writes, and what they make of the snapshot. */
export function applyUpdate(
  snapshot: Snapshot,
  update: unknown,
  newId: () => string = () => uuid(),
): { writes: readonly Write[]; snapshot: Snapshot } {
  try {
    const writes = parseDelta(snapshot.frame.shape, update, { node: null, newId }, snapshot.state);
    return { writes, snapshot: fold(snapshot, writes) };
  } catch (error) {
    throw badInput("The update", error);
  }
}
