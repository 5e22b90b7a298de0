import { freezeInstance, isFreezable, type Freezable } from "../../state/freeze-instance.js";
import { isContainer } from "../../state/seal.js";

/** Freezes decoded data in place, as far down as `seal` would. What is frozen is not looked into. */
export function frozen<T>(value: T): T {
  // A list in place of recursion, since a reducer can nest a state without limit.
  const pending: unknown[] = [value];
  while (pending.length > 0) {
    const next = pending.pop();
    if (Object.isFrozen(next)) continue;
    if (!isContainer(next)) {
      if (isFreezable(next)) freezeWithMembers(next, pending);
      continue;
    }
    for (const child of Array.isArray(next) ? (next as unknown[]) : Object.values(next)) {
      if (!Object.isFrozen(child)) pending.push(child);
    }
    Object.freeze(next);
  }
  return value;
}

function freezeWithMembers(instance: Freezable, pending: unknown[]): void {
  freezeInstance(instance);
  if ("forEach" in instance) instance.forEach((member, key) => pending.push(member, key));
}
