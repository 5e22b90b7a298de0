// A subgraph and its parent each fold the writes to a field that they share, and must get the same value.
import { deepEqual } from "../shared/content.js";
import { BadWrite } from "./bad-write.js";
import type { FieldWrite, Rules } from "./field.js";

export const DECLARE_ONCE = "Declare the field once and put it in both states, or rename one.";

/** Compares their source text, since a function that makes the field gives new recipes at each call. */
export const haveOtherRecipes = (ours: Rules, theirs: Rules): boolean =>
  ours.recipes?.some((recipe, at) => String(recipe) !== String(theirs.recipes?.[at])) ?? false;

/** Refuses a subgraph's write to `value` that its parent's field would not take, or would fold otherwise. */
export function checkForParent(
  ours: Rules,
  theirs: Rules,
  write: FieldWrite,
  value: unknown,
): void {
  if (ours === theirs) return;
  theirs.vet(write);
  if (write.kind !== "update" || ours.recipes?.[0] === theirs.recipes?.[0]) return;
  // Recipes of one source may still differ in the variables around them.
  const folded = ours.apply(value, write.value);
  if (deepEqual(folded, theirs.apply(value, write.value))) return;
  // Instances of a user's class never compare equal, so they show nothing.
  if (!deepEqual(folded, ours.apply(value, write.value))) return;
  throw new BadWrite(
    `the subgraph's reducer and its parent's give different values. ${DECLARE_ONCE}`,
  );
}
