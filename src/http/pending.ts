import type { PendingInput } from "../durable/index.js";
import type { Serving } from "../durable/serving.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import type { FieldKind } from "../state/field.js";

type Fields = ReadonlyMap<string, FieldKind>;

const isUsers = (message: unknown): boolean => isPlainObject(message) && message.role === "user";

/** Gives what a client sees of an input that waits: no more than it will see of it in the state. */
export function exposingInputs(
  exposed: Fields,
  accepted: Fields,
  serving: Pick<Serving, "checked">,
): (pending: PendingInput) => PendingInput {
  const known = new WeakMap<PendingInput, PendingInput>();

  function shownOf(name: string, value: unknown): unknown {
    const kind = exposed.get(name);
    // A reducer may keep less than it is given.
    if (!kind || (kind === "reducer" && !accepted.has(name))) return undefined;
    if (kind !== "messages") return serving.checked(name, value);
    if (!Array.isArray(value)) return isUsers(value) ? value : undefined;
    return value.some(isUsers) ? value.filter(isUsers) : undefined;
  }

  return (pending) => {
    if (!known.has(pending)) {
      const fields = Object.entries(pending.input)
        .map(([name, value]) => [name, shownOf(name, value)] as const)
        .filter(([, shown]) => shown !== undefined);
      known.set(pending, { id: pending.id, input: Object.fromEntries(fields) as Values });
    }
    return known.get(pending)!;
  };
}
