import * as z from "zod/mini";
import { appendMessages } from "./append-messages.js";
import type { FieldKind, Rules } from "./field.js";
import { append, sum } from "./fields.js";

let known: Partial<Record<FieldKind, Rules>> | undefined;

/** How updates fold, for a reader that lacks the field's definition. A reducer's rule is known only to that. */
export function rulesOfKind(kind: FieldKind): Rules | undefined {
  known ??= {
    sum: sum() as Rules,
    append: append(z.unknown()) as Rules,
    messages: appendMessages() as Rules,
  };
  return known[kind];
}
