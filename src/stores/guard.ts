import type { Store } from "../durable/store";
import { GraphError } from "../state/graph-error";
import { storeFailed } from "./errors";

/**
 * Gives a database's store its manners: every failure is a GraphError, and `close` happens once,
 * after the calls under way and before any other.
 */
export function guard(name: string, store: Store): Store {
  const underWay = new Set<Promise<unknown>>();
  let closing: Promise<void> | undefined;

  function guarded<Args extends unknown[], Result>(
    action: string,
    method: (...args: Args) => Promise<Result>,
  ) {
    return async (...args: Args): Promise<Result> => {
      if (closing) throw new GraphError("STORE_FAILED", `${name} is closed. Open it again.`);
      const call = method(...args);
      underWay.add(call);
      try {
        return await call;
      } catch (cause) {
        throw storeFailed(name, action, cause);
      } finally {
        underWay.delete(call);
      }
    };
  }

  async function close(): Promise<void> {
    await Promise.allSettled(underWay);
    await store.close().catch((cause: unknown) => {
      throw storeFailed(name, "close", cause);
    });
  }

  return {
    create: guarded("create a run", store.create),
    append: guarded("append to a journal", store.append),
    get: guarded("get a run", store.get),
    list: guarded("list runs", store.list),
    read: guarded("read a journal", store.read),
    readThread: guarded("read a thread's log", store.readThread),
    delete: guarded("delete a run", store.delete),
    close: () => (closing ??= close()),
  };
}
