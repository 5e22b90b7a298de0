// A write is added to a list or a sum, so a node that hands back what it read would double it.
import type { Values } from "../shared/plain.js";
import { BadWrite } from "./bad-write.js";
import type { Shape, Slot } from "./define-state.js";
import { accumulates, type FieldWrite } from "./field.js";
import { isTraceable, sharesItems } from "./own-item.js";

const echoError = () =>
  new BadWrite(
    "this is the very value that was received, so it would be added to itself. " +
      "Return only what changed, not { ...state }.",
  );

/** Refuses a list or an object that is written to the field that holds it. */
export function refuseEcho({ rules }: Slot, raw: unknown): void {
  if (accumulates(rules) && typeof raw === "object" && raw !== null) throw echoError();
}

/** Refuses a number or a text that came with a spread of the state, unless the field stays as it is. */
export function refuseSpread(
  shape: Shape,
  { name, rules }: Slot,
  write: FieldWrite,
  delta: Values,
  received: Values,
): void {
  if (!accumulates(rules) || !isSpread(shape, delta, received)) return;
  const value = received[name];
  if (!Object.is(rules.apply(value, write.value), value)) throw echoError();
}

/**
 * Whether the delta looks like `{ ...state }`: it has every field in order, and one of the state's
 * own objects. A number alone may equal the field's by chance.
 */
function isSpread({ slots }: Shape, delta: Values, received: Values): boolean {
  const names = Object.keys(delta);
  return (
    slots.every(({ name }, at) => name === names[at]) &&
    names.some((name) => isTraceable(delta[name]) && delta[name] === received[name])
  );
}

/** Refuses a list that was made of the one that the field `held`, if its items would be there twice. */
export function refuseListWrittenBack(
  { name, rules }: Slot,
  write: FieldWrite,
  raw: unknown,
  held: unknown,
): void {
  if (rules.kind !== "append" && rules.kind !== "reducer") return;
  if (!Array.isArray(raw) || !Array.isArray(held)) return;
  // A write may repeat some of the items, even the only one.
  if (raw.length < Math.max(held.length, 2)) return;
  if (!holdsAll(raw, held) && !isEdited(raw, held)) return;
  // Items that the schema lets through are not copied, so both lists may have them from one source.
  if (!Array.isArray(write.value) || sharesItems(write.value, raw)) return;
  // A recipe may well expect the whole list, and pick what is new.
  const folded = rules.apply(held, write.value);
  if (!Array.isArray(folded) || folded.length < held.length + raw.length) return;
  throw new BadWrite(
    "this holds the items that the list has already, so they would be there twice. " +
      `Write only the new ones, as in { ${name}: [item] }, or set the whole list with replace(list).`,
  );
}

function holdsAll(written: readonly unknown[], held: readonly unknown[]): boolean {
  if (!held.some(isTraceable)) return false;
  const items = new Set(written);
  return held.every((item) => items.has(item));
}

/** As after `map` or `with`: most of the items are still in their places. */
function isEdited(written: readonly unknown[], held: readonly unknown[]): boolean {
  if (written.length !== held.length) return false;
  const kept = held.filter((item, at) => item === written[at] && isTraceable(item));
  return kept.length > held.length / 2;
}
