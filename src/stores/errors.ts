import { GraphError } from "../state/graph-error";
import { messageOf, quote } from "../state/wording";

/** The code that a driver, or Node, gave an error. */
export const codeOf = (error: unknown): string => String((error as { code?: unknown })?.code ?? "");

/** Wraps what a driver threw. `name` is the store as a sentence begins: "The Postgres store". */
export function storeFailed(name: string, action: string, cause: unknown): GraphError {
  if (cause instanceof GraphError) return cause;
  // A connection that every address of a host refuses has a code but no message.
  const reason = messageOf(cause) || codeOf(cause);
  return new GraphError("STORE_FAILED", `${name} could not ${action}: ${reason}`, { cause });
}

/** Refuses tables that a later release laid out. */
export function checkVersion(name: string, found: number, known: number): void {
  if (found <= known) return;
  throw new GraphError(
    "NEWER_FORMAT",
    `${name} has schema version ${found}, and this release reads up to ${known}. Upgrade rxfabric.`,
  );
}

/** A page cannot begin at a run that is gone, and an empty page would pass for the last one. */
export function unknownCursor(after: string): GraphError {
  const message = `There is no run ${quote(after)} to list after. List from the start again.`;
  return new GraphError("UNKNOWN_RUN", message);
}

/** Loads an optional peer. `load` holds the literal `import()`, where bundlers can see it. */
export async function importPeer<T>(peer: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    if (!codeOf(cause).endsWith("MODULE_NOT_FOUND")) {
      throw storeFailed("The store", `load ${peer}`, cause);
    }
    const message = `This store needs the package ${peer}. Install it with: npm install ${peer}`;
    throw new GraphError("MISSING_PACKAGE", message, { cause });
  }
}
