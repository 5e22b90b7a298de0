import { freezeInstance, freezableKind } from "./freeze-instance.js";
import { copyOf, isContainer } from "./seal.js";

/** Text and numbers have no identity, and one instance of a class may well be written again and again. */
export const isTraceable = (item: unknown): boolean =>
  isContainer(item) || freezableKind(item) === "Date";

/**
 * The `parsed` item as an object that only its list has. Whoever writes that very object later
 * must have read it from the list.
 */
export function ownItem(parsed: unknown, given: unknown): unknown {
  if (parsed !== given || !isTraceable(parsed)) return parsed;
  return isContainer(parsed)
    ? Object.freeze(copyOf(parsed))
    : freezeInstance(new Date(parsed as Date));
}
