import type { Recording } from "rxfabric/durable";
import type { Owner } from "../protocol/run.js";
import type { Source } from "./open-store.js";

const MAX_DUE = 1000;

/** Only the store knows whether a lease has expired, and says so by finding the run due. */
export async function ownerOf(source: Source, run: Recording): Promise<Owner> {
  if (source.isPrivate) return "alive";
  const { runId, queue, graph } = run;
  if (!queue && graph === undefined) return "unknown";
  const scope = queue ? { queue } : { graph: graph! };
  const due = await source.store.due({ ...scope, now: 0, recover: true, limit: MAX_DUE });
  if (due.some((record) => record.runId === runId && record.status === "running")) return "lost";
  return due.length < MAX_DUE ? "alive" : "unknown";
}
