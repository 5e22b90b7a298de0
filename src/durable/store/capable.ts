import { GraphError } from "../../shared/graph-error.js";
import type { Store } from "./store.js";

/** The store, if it has the optional methods that a feature needs. */
export function capable<Method extends keyof Store>(
  store: Store,
  feature: string,
  ...methods: Method[]
): Store & Required<Pick<Store, Method>> {
  const missing = methods.filter((method) => !store[method]);
  if (missing.length === 0) return store as Store & Required<Pick<Store, Method>>;
  const message = `${feature} needs a store with ${missing.map((name) => `${name}()`).join(" and ")}. Add that, or use one of rxfabric's stores.`;
  throw new GraphError("INVALID_STORE", message);
}
