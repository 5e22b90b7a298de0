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

/** The same store, rejecting only with a `GraphError`. Every call but `close` goes through `around`. */
export function withCodedFailures(name: string, store: Store, around?: Around): Store {
  const coded = async <Result>(action: string, call: () => Promise<Result>): Promise<Result> => {
    try {
      return await (around && action !== "close" ? around(call) : call());
    } catch (cause) {
      throw storeFailed(name, action, cause);
    }
  };
  return {
    create: (run, entries) => coded("create a run", () => store.create(run, entries)),
    append: (runId, commit) => coded("append to a journal", () => store.append(runId, commit)),
    get: (runId) => coded("get a run", () => store.get(runId)),
    list: (filter) => coded("list runs", () => store.list(filter)),
    read: (runId, from) => coded("read a journal", () => store.read(runId, from)),
    readThread: (id, from) => coded("read a thread's log", () => store.readThread(id, from)),
    delete: (runId) => coded("delete a run", () => store.delete(runId)),
    close: () => coded("close", () => store.close()),
  };
}
