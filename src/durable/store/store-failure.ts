import { GraphError } from "../../shared/graph-error.js";
import { messageOf } from "../../shared/wording.js";
import type { Store } from "./store.js";

/** The code that a driver, or Node, gave an error. */
export const codeOf = (error: unknown): string => String((error as { code?: unknown })?.code ?? "");

/** A connection that every address of a host refuses has a code but no message. */
export const reasonOf = (error: unknown): string => messageOf(error) || codeOf(error);

/** Wraps what a driver threw. `name` is the store as a sentence begins: "The Postgres store". */
export function storeFailed(name: string, action: string, cause: unknown): GraphError {
  if (cause instanceof GraphError) return cause;
  return new GraphError("STORE_FAILED", `${name} could not ${action}: ${reasonOf(cause)}`, {
    cause,
  });
}

type Around = <Result>(call: () => Promise<Result>) => Promise<Result>;

/** Each method of a store, and what it does in the words of an error. */
const ACTIONS: Record<keyof Store, string> = {
  create: "create a run",
  append: "append to a journal",
  get: "get a run",
  list: "list runs",
  read: "read a journal",
  readThread: "read a thread's log",
  delete: "delete a run",
  close: "close",
  find: "find runs",
  due: "find the runs that are due",
  post: "post to a run",
  readInbox: "read a run's inbox",
  getThread: "get a thread",
  readThreadAt: "read a thread's log",
  writeThread: "write to a thread",
  deleteThread: "delete a thread",
};

type Methods = Record<string, ((...args: unknown[]) => Promise<unknown>) | undefined>;

/** The same store, rejecting only with a `GraphError`. Every call but `close` goes through `around`. */
export function withCodedFailures(name: string, store: Store, around?: Around): Store {
  const methods = store as unknown as Methods;
  const coded: Methods = {};
  for (const [method, action] of Object.entries(ACTIONS)) {
    if (!methods[method]) continue;
    coded[method] = async (...args) => {
      const call = () => methods[method]!(...args);
      try {
        return await (around && method !== "close" ? around(call) : call());
      } catch (cause) {
        throw storeFailed(name, action, cause);
      }
    };
  }
  return coded as unknown as Store;
}
