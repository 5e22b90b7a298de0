import { deepCopy, deepEqual } from "../../shared/content.js";
import type { Values } from "../../shared/plain.js";
import { BadWrite } from "../../state/bad-write.js";
import type { Shape } from "../../state/define-state.js";
import { ParsedWrite, isDirective } from "../../state/directives.js";
import type { Author, Rules } from "../../state/field.js";
import { seal } from "../../state/seal.js";
import { parseDelta, slotNamed, type Write } from "../../state/write.js";

/** A recorded value needs no ids. */
const NOBODY: Author = { node: null, newId: () => "id" };

/** A recorded delta that writes what it wrote then. Throws a `BadWrite` if today's fields refuse it. */
export const restoreDelta = (shape: Shape, delta: Values): Values =>
  Object.fromEntries(
    Object.entries(delta).map(([name, recorded]) => {
      const { rules } = slotNamed(shape, name);
      try {
        return [name, rules.kind === "messages" ? recorded : restoreWrite(rules, recorded)];
      } catch (error) {
        throw BadWrite.under(name, error);
      }
    }),
  );

/** The writes of a recorded delta that came from outside the run. */
export const restoreInput = (shape: Shape, delta: Values): readonly Write[] =>
  parseDelta(shape, restoreDelta(shape, delta), NOBODY, shape.start);

function restoreWrite(rules: Rules, recorded: unknown): unknown {
  const isReplace = isDirective(recorded) && recorded.directive === "replace";
  if (isDirective(recorded) && !isReplace)
    throw new BadWrite("it is no longer a field of messages.");
  const kind = isReplace ? "replace" : "update";
  const value = deepCopy(isReplace ? recorded.value : recorded);
  if (value !== undefined && parsesAsItself(rules, kind, value)) return recorded;
  if (kind === "replace" || rules.kind !== "reducer") {
    return new ParsedWrite(kind, rules.adopt(value, NOBODY));
  }
  rules.vet({ kind, value });
  return new ParsedWrite(kind, seal(value));
}

/** Not so where a schema has a transform, which must not run on its own output. */
function parsesAsItself(rules: Rules, kind: ParsedWrite["kind"], value: unknown): boolean {
  try {
    const parsed =
      kind === "replace"
        ? rules.parseValue(value, NOBODY)
        : rules.parseUpdate(value, NOBODY, undefined);
    return deepEqual(parsed, value);
  } catch {
    return false;
  }
}
