import { hooks } from "./async-context.js";

const storage = hooks && new hooks.AsyncLocalStorage<readonly object[]>();
const traced = new Set<object>();

/** Calls `work`, so that it and all that it sets off are known to be within `owner`. */
export function trace<T>(owner: object, work: () => T): T {
  if (!storage) return work();
  const around = storage.getStore()?.filter((outer) => traced.has(outer)) ?? [];
  traced.add(owner);
  return storage.run([...around, owner], work);
}

/** On Node 20 and 22, a storage in use slows every promise of the process. */
export function endTrace(owner: object): void {
  const wasTraced = traced.delete(owner);
  if (wasTraced && traced.size === 0) storage!.disable();
}

/** Whether the code that is running may be part of `owner`'s work. A browser cannot rule it out. */
export const mayBeWithin = (owner: object): boolean =>
  !storage || (storage.getStore()?.includes(owner) ?? false);

/** Whether `mayBeWithin` is exact. */
export const canTrace = storage !== undefined;
