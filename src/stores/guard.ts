import { Calls } from "../durable/store/calls.js";
import { withCodedFailures } from "../durable/store/store-failure.js";
import type { Store } from "../durable/store/store.js";
import { GraphError } from "../shared/graph-error.js";

/**
 * Gives a database's store its manners: every failure is a GraphError, and `close` happens once,
 * after the calls under way and before any other.
 */
export function guard(name: string, store: Store): Store {
  const calls = new Calls(
    () => new GraphError("STORE_FAILED", `${name} is closed. Open it again.`),
  );
  const coded = withCodedFailures(name, store, (begin) => calls.admit(begin));
  return { ...coded, close: () => calls.close(coded.close) };
}
