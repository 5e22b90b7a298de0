// A memory is a list of writes. Each names the kind of its field, so that a process whose definition
// lacks the field can still keep the list short, and loses nothing.
import type { Values } from "../shared/plain.js";
import { BadWrite } from "./bad-write.js";
import type { Shape } from "./define-state.js";
import type { Author, FieldKind, Rules } from "./field.js";
import { filledIn, withNewDefaults } from "./new-defaults.js";
import { rulesOfKind } from "./rules-of-kind.js";
import { parseDelta, type Write } from "./write.js";

export type KindedWrite = Write & { readonly of: FieldKind };

export interface Condensed {
  /** For each field its whole value, and then any writes that these fields cannot apply. */
  readonly writes: readonly KindedWrite[];
  /** The writes that a reducer has thrown on, which are left out. */
  readonly refused: ReadonlyMap<KindedWrite, BadWrite>;
}

/** For stored values, whose messages need no new ids. */
export const NO_AUTHOR: Author = { node: null, newId: () => "" };

/** Checks a delta whose writer has last seen the memory as `seen`. */
export const parseMemoryDelta = (
  shape: Shape,
  delta: unknown,
  author: Author,
  seen?: Values,
): KindedWrite[] =>
  parseDelta(shape, delta, author, seen ?? shape.start, seen).map((write) => ({
    ...write,
    of: shape.byName.get(write.name)!.rules.kind,
  }));

/** The rules by which a write folds. Without any, it is kept as it is. */
type RulesOf = (write: KindedWrite) => Rules | undefined;

function declaredRules(shape: Shape | undefined, { name, of }: KindedWrite): Rules | undefined {
  const rules = shape?.byName.get(name)?.rules;
  return rules?.kind === of ? rules : undefined;
}

/** As few writes as have the effect of these, which any definition of the memory may have made. */
export const condense = (writes: readonly KindedWrite[], shape: Shape | undefined): Condensed =>
  condenseBy(writes, (write) => declaredRules(shape, write) ?? rulesOfKind(write.of));

/** Folds only the writes of `shape`'s own fields, so a bundle needs no other kind of field. */
export const condenseDeclared = (
  writes: readonly KindedWrite[],
  shape: Shape | undefined,
): Condensed => condenseBy(writes, (write) => declaredRules(shape, write));

function condenseBy(writes: readonly KindedWrite[], rulesOf: RulesOf): Condensed {
  const refused = new Map<KindedWrite, BadWrite>();
  const byField = new Map<string, KindedWrite[]>();
  for (const write of writes) {
    const earlier = byField.get(write.name);
    if (write.kind !== "update" || write.of === "overwrite") {
      byField.set(write.name, [{ ...write, kind: "replace" }]);
    } else if (earlier) {
      earlier.push(write);
    } else {
      byField.set(write.name, [write]);
    }
  }
  const kept = [...byField.values()].flatMap((own) => condenseField(own, rulesOf, refused));
  return { writes: kept, refused };
}

/** The values of the declared fields that have been written to. Throws a `BadWrite` if one has none. */
export function valuesOf({ writes }: Condensed, shape: Shape): Values {
  const own = writes.filter(({ name }) => shape.byName.has(name));
  const stray = own.find(({ kind }) => kind === "update");
  if (!stray) return Object.fromEntries(own.map(({ name, value }) => [name, value]));
  throw new BadWrite("it has been written to as fields of different kinds.", [stray.name]);
}

function condenseField(
  writes: readonly KindedWrite[],
  rulesOf: RulesOf,
  refused: Map<KindedWrite, BadWrite>,
): readonly KindedWrite[] {
  let whole = writes[0]!.kind === "replace" ? writes[0] : undefined;
  let from = whole ? 1 : 0;
  while (from < writes.length) {
    const { name, of } = writes[from]!;
    let to = from + 1;
    while (writes[to]?.of === of) to++;
    const rules = rulesOf(writes[from]!);
    const base = rules && baseOf(whole, rules);
    if (!base) break;
    const value = applyAll(rules, base.value, writes.slice(from, to), refused);
    whole = { name, of, kind: "replace", value };
    from = to;
  }
  return [...(whole ? [whole] : []), ...writes.slice(from)];
}

/** Nothing if the field has changed its kind, and the new one cannot go on from the value. */
function baseOf(whole: KindedWrite | undefined, rules: Rules): { value: unknown } | undefined {
  if (!whole) return rules.start;
  if (whole.of === rules.kind) {
    return { value: rules.kind === "reducer" ? filledIn(rules, whole.value) : whole.value };
  }
  try {
    return { value: rules.adopt(whole.value, NO_AUTHOR) };
  } catch {
    return undefined;
  }
}

function applyAll(
  rules: Rules,
  start: unknown,
  updates: readonly KindedWrite[],
  refused: Map<KindedWrite, BadWrite>,
): unknown {
  if (rules.fuse) return rules.apply(start, rules.fuse(updates.map(({ value }) => value)));
  return updates.reduce((value, update) => {
    try {
      return rules.apply(value, withNewDefaults(rules.updateSchema!, update.value));
    } catch (error) {
      refused.set(update, BadWrite.under(update.name, error));
      return value;
    }
  }, start);
}
