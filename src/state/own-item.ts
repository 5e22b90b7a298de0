// An appended item is made an object of its own, so that `written-back.ts` can recognise it.
import { freezeInstance, freezableKind } from "./freeze-instance.js";
import { copyOf, isContainer } from "./seal.js";

/**
 * Whether an item's identity tells where it came from. Text and numbers have none, and one instance
 * of a class may well be written again and again.
 */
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

type List = readonly unknown[];

/** Whether the schema has let an item through as the very object that was `given`. */
export const sharesItems = (parsed: List, given: List): boolean =>
  parsed.some((item, at) => item === given[at] && isTraceable(item));

export const withOwnItems = (parsed: List, given: List): List =>
  sharesItems(parsed, given)
    ? Object.freeze(parsed.map((item, at) => ownItem(item, given[at])))
    : parsed;
