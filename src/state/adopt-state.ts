import { BadWrite } from "./bad-write.js";
import type { Shape } from "./define-state.js";
import type { Author, Rules } from "./field.js";
import type { Values } from "../shared/plain.js";
import { filledIn } from "./new-defaults.js";
import { unchangedBy } from "./parse-changes.js";
import { requireFields, slotNamed } from "./write.js";

/** Checks an earlier final state, for a run that continues from it. */
export function adoptState(shape: Shape, from: unknown, author: Author): Values {
  const state: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(requireFields(from))) {
    const { rules } = slotNamed(shape, name);
    if (value === undefined) continue;
    try {
      state[name] = adoptField(rules, value, author);
    } catch (error) {
      throw BadWrite.under(name, error);
    }
  }
  return state;
}

function adoptField(rules: Rules, value: unknown, author: Author): unknown {
  if (value === rules.start?.value) return value;
  return unchangedBy(rules.schema, value) ?? rules.adopt(filledIn(rules, value), author);
}
