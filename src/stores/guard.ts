import { Calls } from "../durable/store/calls.js";
import { withCodedFailures } from "../durable/store/store-failure.js";
import type { Store } from "../durable/store/store.js";
import { GraphError } from "../shared/graph-error.js";

/**
 * Wraps a database's store so that every failure is a GraphError, and `close` waits for the calls
 * in flight and refuses later ones.
 */
export function guard(name: string, store: Store): Store {
  const calls = new Calls(
    () => new GraphError("STORE_FAILED", `${name} is closed. Open it again.`),
  );
  const coded = withCodedFailures(name, store, (begin) => calls.admit(begin));
  return { ...coded, close: () => calls.close(coded.close) };
}
