import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

export const REPOSITORY = fileURLToPath(new URL("../../..", import.meta.url));

/** Imports a file of the checkout that this process measures: see `isolateOn`. */
export const importBuilt = (path) =>
  import(pathToFileURL(join(process.env.RXFABRIC_CHECKOUT ?? REPOSITORY, path)));
