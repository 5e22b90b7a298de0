// A write is added to a list or a sum, so a node that hands back what it read would double it.
import type { Values } from "../shared/plain.js";
import { BadWrite } from "./bad-write.js";
import type { Shape, Slot } from "./define-state.js";
import { accumulates } from "./field.js";
import { isTraceable } from "./own-item.js";

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null;

/** Refuses the write of a `delta` to one field, if it hands back the state that its writer `received`. */
export function refuseWrittenBack(shape: Shape, slot: Slot, delta: Values, received: Values): void {
  const { name, rules } = slot;
  if (!accumulates(rules)) return;
  const raw = delta[name];
  if (raw !== received[name]) return refuseListWrittenBack(slot, raw, received[name]);
  if (!isObject(raw) && !(raw && isSpread(shape, delta, received))) return;
  throw new BadWrite(
    "this is the very value that was received, so it would be added to itself. " +
      "Return only what changed, not { ...state }.",
  );
}

/** A number may equal the field's by chance. Not so beside every other field, and an object of the state. */
function isSpread({ slots }: Shape, delta: Values, received: Values): boolean {
  const names = Object.keys(delta);
  return (
    slots.every(({ name }, at) => name === names[at]) &&
    names.some((name) => isTraceable(delta[name]) && delta[name] === received[name])
  );
}

export function refuseListWrittenBack({ name, rules }: Slot, raw: unknown, held: unknown): void {
  if (rules.kind !== "append" || !Array.isArray(raw) || !Array.isArray(held)) return;
  // A write may repeat some of the items, even the only one.
  if (raw.length < Math.max(held.length, 2)) return;
  if (!holdsAll(raw, held) && !isEdited(raw, held)) return;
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
