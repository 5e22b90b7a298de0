// Which version of a graph a stored run belongs to.
import type { Plan } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { StoredRun } from "../journal/run-repository.js";
import { readOnlyRun } from "../replay/replay-engine.js";
import type { Reading } from "./follow.js";
import type { Host } from "./host.js";

interface Journal extends Pick<StoredRun, "index" | "pages"> {
  readonly version: string | undefined;
  /** The state that the run began from. */
  readonly base: () => Values | Promise<Values>;
}

/** The host with a stored run's own graph. If the process lacks that, the newest reads it as well as it can. */
export const hostFor = (host: Host, run: StoredRun): Promise<Host> =>
  hostForJournal(host, {
    ...run,
    version: run.record.version,
    base: () => host.repository.baseOf(run),
  });

export async function hostForJournal(host: Host, journal: Journal): Promise<Host> {
  const { byVersion } = host;
  const newest = byVersion.at(-1) ?? host;
  if (journal.version !== undefined)
    return byVersion.find(({ version }) => version === journal.version) ?? newest;
  if (!journal.index.hasBegun) return newest;
  for (const older of byVersion.slice(0, -1)) {
    if (await replays(older.plan, journal)) return older;
  }
  return newest;
}

/** For a watcher, who may come before the run's first claim: the host to go by after each reading. */
export function hostFinder(host: Host): (reading: Reading) => Promise<Host> {
  let found = host.byVersion.length === 0 ? host : undefined;
  return async ({ record, index }) => {
    if (!found && index.hasBegun) {
      const named = host.byVersion.find(({ version }) => version && version === record.version);
      found = named ?? (await hostFor(host, await host.repository.read(record)));
    }
    return found ?? host;
  };
}

async function replays(plan: Plan, { base, index, pages }: Journal): Promise<boolean> {
  const engine = readOnlyRun(plan, await base(), index);
  try {
    for await (const page of pages()) for (const entry of page) engine.apply(entry);
    return true;
  } catch (error) {
    if ((error as GraphError).code === "GRAPH_MISMATCH") return false;
    throw error;
  } finally {
    engine.subscription.unsubscribe();
  }
}
