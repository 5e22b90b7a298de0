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

export type Around = <Result>(call: () => Promise<Result>) => Promise<Result>;

/** Each method of a store that can fail, and what it does in the words of an error. */
const ACTIONS: Record<Exclude<keyof Store, "publish" | "listen">, string> = {
  create: "create a run",
  append: "append to a journal",
  get: "get a run",
  list: "list runs",
  read: "read a journal",
  delete: "delete a run",
  due: "find the runs that are due",
  claim: "claim runs",
  renew: "renew leases",
  leased: "find an owner's runs",
  post: "post to a run",
  readInbox: "read a run's inbox",
  getThread: "get a thread",
  readThread: "read a thread's log",
  readThreadAt: "read a thread's log",
  writeThread: "write to a thread",
  deleteThread: "delete a thread",
  listThreads: "list threads",
  labelThread: "label a thread",
  sweep: "delete old runs",
  followedUp: "note that a run's end has been passed on",
  readMemory: "read a memory",
  addToMemory: "write to a memory",
  foldMemory: "compact a memory",
  deleteMemory: "delete a memory",
  readFile: "read a file",
  schedules: "list schedules",
  writeSchedule: "write a schedule",
  close: "close",
};

export const STORE_METHODS = [...Object.keys(ACTIONS), "publish", "listen"];

/** Whether a retry may work: the driver has failed. A closed store's error has no cause. */
export const mayPass = (error: unknown): boolean =>
  codeOf(error) === "STORE_FAILED" && (error as Error).cause !== undefined;

type Methods = Record<string, (...args: unknown[]) => Promise<unknown>>;

/** The same store, rejecting only with a `GraphError`. Every call but `close` goes through `around`. */
export function withCodedFailures(name: string, store: Store, around?: Around): Store {
  const methods = store as unknown as Methods;
  const coded: Methods = {};
  for (const [method, action] of Object.entries(ACTIONS)) {
    coded[method] = async (...args) => {
      const call = () => methods[method]!(...args);
      try {
        return await (around && method !== "close" ? around(call) : call());
      } catch (cause) {
        throw storeFailed(name, action, cause);
      }
    };
  }
  return {
    ...(coded as unknown as Store),
    publish: (topic, text) => store.publish(topic, text),
    listen: (topic, listener) => store.listen(topic, listener),
  };
}
