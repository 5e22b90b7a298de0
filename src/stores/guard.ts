import { withCodedFailures } from "../durable/store-failure.js";
import type { Store } from "../durable/store.js";
import { GraphError } from "../state/graph-error.js";

/**
 * Gives a database's store its manners: every failure is a GraphError, and `close` happens once,
 * after the calls under way and before any other.
 */
export function guard(name: string, store: Store): Store {
  const underWay = new Set<Promise<unknown>>();
  let closing: Promise<void> | undefined;

  const coded = withCodedFailures(name, store, (begin) => {
    if (closing) throw new GraphError("STORE_FAILED", `${name} is closed. Open it again.`);
    const call = begin();
    underWay.add(call);
    return call.finally(() => underWay.delete(call));
  });
  return { ...coded, close: () => (closing ??= Promise.allSettled(underWay).then(coded.close)) };
}
