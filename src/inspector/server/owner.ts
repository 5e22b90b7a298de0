import type { Recording } from "rxfabric/durable";
import type { Owner } from "../protocol.js";
import type { Source } from "./open-store.js";

const MOST_DUE = 1000;

/** Only the store knows whether a lease has expired, and says so by finding the run due. */
export async function ownerOf(source: Source, run: Recording): Promise<Owner> {
  if (source.isPrivate) return "alive";
  const { runId, queue, graph } = run;
  const scope = queue ? { queue } : graph === undefined ? undefined : { graph };
  if (!scope) return "unknown";
  const due = await source.store.due({ ...scope, now: 0, recover: true, limit: MOST_DUE });
  if (due.some((record) => record.runId === runId && record.status === "running")) return "lost";
  return due.length < MOST_DUE ? "alive" : "unknown";
}
