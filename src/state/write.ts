import { BadWrite } from "./bad-write.js";
import type { Shape, Slot } from "./define-state.js";
import { ParsedWrite, Replace, isDirective } from "./directives.js";
import type { Author, FieldKind, FieldWrite } from "./field.js";
import { pushed } from "../shared/lists.js";
import { editsAsWrites, type MessageEdit } from "./message-edits.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import { didYouMean, sketch } from "../shared/wording.js";
import { refuseEcho, refuseListWrittenBack, refuseSpread } from "./written-back.js";

/** A checked write to one field, as plain data. Its identity is what a merge counts once. */
export interface Write extends FieldWrite {
  readonly name: string;
  /** Present if it is folded into several branches. It is never stored. */
  readonly isShared?: true;
}

export const NO_WRITES: readonly Write[] = [];

/** Checks a delta whose writer was given `received`, and whose writes will land on `current`. */
export function parseDelta(
  shape: Shape,
  delta: unknown,
  author: Author,
  current: Values,
  received?: Values,
): readonly Write[] {
  if (delta === undefined || delta === null || delta === received) return NO_WRITES;
  const fields = requireFields(delta);
  let writes: Write[] | undefined;
  for (const name of Object.keys(fields)) {
    const slot = slotNamed(shape, name);
    const raw = fields[name];
    if (raw === undefined) continue;
    try {
      const isEcho = raw === received?.[name];
      if (isEcho) refuseEcho(slot, raw);
      const write = parseWrite(slot, raw, author, current[name]);
      if (isEcho) refuseSpread(shape, slot, write, fields, received!);
      else refuseListWrittenBack(slot, write, raw, (received ?? current)[name]);
      writes = pushed(writes, write);
    } catch (error) {
      throw BadWrite.under(name, error);
    }
  }
  return writes ?? NO_WRITES;
}

export function requireFields(value: unknown): Values {
  if (isPlainObject(value)) return value;
  throw new BadWrite(`expected a plain object of fields, got ${sketch(value)}.`);
}

export function slotNamed(shape: Shape, name: string): Slot {
  const slot = shape.byName.get(name);
  if (slot) return slot;
  const nearest = didYouMean(name, shape.byName.keys(), Infinity);
  throw new BadWrite(`the state has no such field.${nearest}`, [name]);
}

function parseWrite({ name, rules }: Slot, raw: unknown, author: Author, current: unknown): Write {
  if (raw instanceof ParsedWrite) return { name, kind: raw.kind, value: raw.value };
  if (isDirective(raw)) {
    if (raw.directive === "replace") {
      return { name, kind: "replace", value: rules.parseValue(raw.value, author, [current]) };
    }
    if (rules.kind !== "messages") {
      throw new BadWrite(`${raw.directive}() works only on an appendMessages() field.`);
    }
  }
  return { name, kind: "update", value: rules.parseUpdate(raw, author, current) };
}

/** Checked writes in the form of a delta, for events. */
export function deltaOf(
  writes: readonly Write[],
  kindOf: (name: string) => FieldKind | undefined,
): Values {
  const entries = writes.map(({ name, kind, value }): [string, unknown] => {
    if (kind !== "update") return [name, new Replace(value)];
    return [name, kindOf(name) === "messages" ? editsAsWrites(value as MessageEdit[]) : value];
  });
  return Object.fromEntries(entries);
}
