import { isContainer } from "../../state/seal.js";

/** Freezes decoded data in place, as far down as `seal` would. */
export function frozen<T>(value: T): T {
  if (!isContainer(value) || Object.isFrozen(value)) return value;
  for (const child of Object.values(Object.freeze(value))) frozen(child);
  return value;
}
