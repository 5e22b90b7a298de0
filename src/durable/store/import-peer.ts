import { GraphError } from "../../shared/graph-error.js";
import { codeOf, storeFailed } from "./store-failure.js";

/** Loads an optional peer. `load` holds the literal `import()`, where bundlers can see it. */
export async function importPeer<T>(peer: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    if (!codeOf(cause).endsWith("MODULE_NOT_FOUND")) {
      throw storeFailed("rxfabric", `load ${peer}`, cause);
    }
    const message = `The optional package ${peer} is missing. Install it with: npm install ${peer}`;
    throw new GraphError("MISSING_PACKAGE", message, { cause });
  }
}
