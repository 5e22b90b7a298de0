import { GraphError } from "../shared/graph-error.js";

/** Refuses tables that a later release laid out. */
export function checkVersion(name: string, found: number, known: number): void {
  if (found <= known) return;
  throw new GraphError(
    "NEWER_FORMAT",
    `${name} has schema version ${found}, and this release reads up to ${known}. Upgrade rxfabric.`,
  );
}
