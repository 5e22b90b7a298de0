// Whether a stored run is one of a graph's own.
import { quote, quoteAll } from "../../shared/wording.js";
import { anotherGraphs } from "../errors.js";
import type { JournalIndex } from "../journal/journal-index.js";
import type { ReplayEngine } from "../replay/replay-engine.js";
import type { NewRun, RunRecord } from "../store/store.js";
import type { Host, Site } from "./host.js";

type Labelled = Pick<NewRun, "runId" | "graph" | "version">;

const hasAnotherName = ({ graph }: Labelled, site: Site): boolean =>
  graph !== undefined && graph !== site.graph;

export const lacksVersion = ({ version }: Labelled, { versions }: Site): boolean =>
  version !== undefined && !versions.includes(version);

/** Whether the record alone shows that this process cannot execute the run. */
export const isForeign = (record: Labelled, site: Site): boolean =>
  hasAnotherName(record, site) || lacksVersion(record, site);

export function checkOwn(record: Labelled, host: Host): void {
  if (hasAnotherName(record, host)) {
    const own = host.graph === undefined ? "has no name" : `is ${quote(host.graph)}`;
    throw anotherGraphs(record.runId, `it is of ${quote(record.graph!)}, and this graph ${own}.`);
  }
  if (!lacksVersion(record, host)) return;
  const why = `it is on version ${quote(record.version!)}, which is neither this graph's nor in previous.`;
  throw anotherGraphs(record.runId, why);
}

/**
 * A run without a name is known by its steps. A replay has met those that it committed or waited in.
 * This looks for those that it failed in, or else was to begin with.
 */
export function checkSteps(
  { plan }: Host,
  { runId, graph }: Pick<RunRecord, "runId"> & { readonly graph?: string | undefined },
  { header, lastHandover }: JournalIndex,
  { replay }: ReplayEngine,
): void {
  if (graph !== undefined) return;
  const failed = lastHandover?.type === "end" ? (lastHandover.failedSteps ?? []) : [];
  const unreached = failed.filter(({ step, path }) => !path && !replay.stepOf(step));
  const lacks = (name: string) => !plan.planNodes.some((node) => node.name === name);
  const missing = [
    ...unreached.map(({ node }) => node),
    ...(header.entryPoints ?? []).filter(lacks),
  ];
  if (missing.length === 0) return;
  throw anotherGraphs(runId, `this graph does not lead to ${quoteAll(new Set(missing))}.`);
}
