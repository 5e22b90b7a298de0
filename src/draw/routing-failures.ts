import type { GraphDescription } from "../plan/description.js";
import { START } from "../plan/names.js";
import { isFromOutside } from "../shared/outer-causes.js";
import { siteOf } from "./errors.js";
import { nodeKey } from "./text.js";
import type { PlacedExecution } from "./time-axis.js";
import { type StepMoment, type Trace, entryOf, inOrder, lastOf } from "./traces.js";

interface Failure {
  readonly error: unknown;
  readonly time: number;
  readonly x: number;
  readonly order: number;
}

/** The keys of the nodes whose steps end in a `route`. With `each`, the deltas are routed instead. */
export function routersOf(graph: GraphDescription, path: readonly string[] = []): string[] {
  const sources = new Set(
    graph.edges.filter((edge) => edge.conditional).map((edge) => edge.source),
  );
  return graph.nodes.flatMap(({ name, each, subgraph }) => [
    ...(sources.has(name) && !each ? [nodeKey([...path, name])] : []),
    ...(subgraph ? routersOf(subgraph, [...path, name]) : []),
  ]);
}

/**
 * Gives a `node-error` to each step whose router or edge failed. Routing comes after `node-end`,
 * so live events tell of its failure only as that of the subgraph or the run around the step.
 */
export function markRoutingFailures(
  traces: Trace[],
  execution: PlacedExecution,
  routers: ReadonlySet<string>,
): void {
  /** By the key of the node around them: steps whose router never answered, and steps that failed. */
  const unrouted = new Map<string, Trace[]>();
  const failed = new Map<string, number>();

  function explain(key: string, since: number, failure: Failure): void {
    const known = failed.get(key) ?? 0;
    if (known > 0) {
      failed.set(key, known - 1);
      return;
    }
    if (isFromOutside(failure.error)) return;
    const site = siteOf(failure.error);
    const suspects = unrouted.get(key) ?? [];
    const index = suspects.findIndex(
      (trace) => trace.moments[0]!.order > since && (site ?? trace.key) === trace.key,
    );
    if (index >= 0) mark(suspects.splice(index, 1)[0]!, failure);
  }

  for (const [trace, moment] of inOrder(traces)) {
    const { event, x, order } = moment;
    const isLast = moment === trace.moments.at(-1);
    if (event.type === "node-end" && routers.has(trace.key) && !lastOf(trace, "route")) {
      if (isLast) entryOf(unrouted, trace.parentKey, () => []).push(trace);
    }
    if (event.type !== "node-retry" && event.type !== "node-error") continue;
    explain(trace.key, attemptStart(trace, moment), { ...event, x, order });
    if (isLast && event.type === "node-error") {
      failed.set(trace.parentKey, (failed.get(trace.parentKey) ?? 0) + 1);
    }
  }

  const { end, right, moments } = execution;
  if (end?.status !== "failed") return;
  const failure = { error: end.error, time: end.time, x: right, order: moments.length };
  explain("", -1, failure);
  markBlamedNode(traces, failure, end.runId);
}

/**
 * The run's error names a node, yet none of its steps has failed: it was a filter, a merge strategy,
 * a router in a called graph, or a write that could not be stored.
 */
function markBlamedNode(traces: Trace[], failure: Failure, runId: string): void {
  const site = siteOf(failure.error);
  if (site === undefined || isFromOutside(failure.error)) return;
  const own = traces.filter(({ key }) => key === site);
  if (own.some((trace) => trace.moments.at(-1)!.event.type === "node-error")) return;
  const [latest] = inOrder(own.filter(mayBeUnrouted)).at(-1) ?? [];
  if (latest && !isFollowed(latest, traces)) return mark(latest, failure);

  // A merge comes before its step, and a journal holds nothing of a step before its commit.
  const { node, path } = failure.error as { node: string; path: string[] };
  if (node === START) return;
  const { error, time, x, order } = failure;
  const about = { runId, path, node, stepId: "(no id)", attempt: 1, time };
  const moments: StepMoment[] = [{ event: { type: "node-error", ...about, error }, x, order }];
  traces.push({ names: [...path, node], key: site, parentKey: nodeKey(path), moments });
}

/** A durable run gives a step's `node-end` only once it is routed; a stored one has no `state`. */
const mayBeUnrouted = ({ moments }: Trace): boolean =>
  !moments.some(
    ({ event }) => event.type === "route" || (event.type === "node-end" && !("state" in event)),
  );

/** Whether a step began after this one had ended, which is then taken to have been routed. */
function isFollowed(trace: Trace, traces: readonly Trace[]): boolean {
  const end = lastOf(trace, "node-end")?.order ?? Infinity;
  return traces.some(
    ({ parentKey, moments }) => parentKey === trace.parentKey && moments[0]!.order > end,
  );
}

const attemptStart = ({ moments }: Trace, end: StepMoment): number =>
  (
    moments.findLast(({ event, order }) => order < end.order && event.type === "node-retry") ??
    moments[0]!
  ).order;

function mark({ moments }: Trace, { error, time, x, order }: Failure): void {
  const { runId, path, node, stepId, attempt } = moments.at(-1)!.event;
  const about = { runId, path, node, stepId, attempt, time };
  moments.push({ event: { type: "node-error", ...about, error }, x, order });
}
