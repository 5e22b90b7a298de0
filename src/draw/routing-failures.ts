import type { GraphDescription } from "../plan/description.js";
import { START } from "../plan/names.js";
import { messageOf } from "../shared/wording.js";
import { siteOf } from "./errors.js";
import { nodeKey } from "./text.js";
import type { PlacedSitting } from "./time-axis.js";
import { type StepMoment, type Trace, entryOf, inOrder, lastOf } from "./traces.js";

/** These end a pass whatever its routers are doing. */
const OTHER_CAUSES: readonly unknown[] = ["TIMEOUT", "MAX_TURNS", "ABORTED", "STORE_FAILED"];

/** How the engine words the failure of a router, and of a filter or a send on an edge. */
const OF_ROUTER = /^The router of /;
const OF_EDGE = /^[^"]* on the way to "/;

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
  sitting: PlacedSitting,
  routers: ReadonlySet<string>,
): void {
  /** By the key of the node around them: steps whose router never answered, and steps that failed. */
  const unrouted = new Map<string, Trace[]>();
  const failed = new Map<string, number>();

  function explain(key: string, since: number, failure: Failure): void {
    const known = failed.get(key) ?? 0;
    if (known > 0) return void failed.set(key, known - 1);
    const { code } = Object(failure.error) as { code?: unknown };
    if (OTHER_CAUSES.includes(code)) return;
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

  const { end, right, moments } = sitting;
  if (end?.status !== "failed") return;
  const failure = { error: end.error, time: end.time, x: right, order: moments.length };
  explain("", -1, failure);
  markFromMessage(traces, failure, end.runId);
}

/** The graph shows neither its filters nor the routers of a graph that a step calls. */
function markFromMessage(traces: Trace[], failure: Failure, runId: string): void {
  const [site, message] = [siteOf(failure.error), messageOf(failure.error)];
  if (site === undefined || !(OF_ROUTER.test(message) || OF_EDGE.test(message))) return;
  const own = traces.filter(({ key }) => key === site);
  if (own.some((trace) => trace.moments.at(-1)!.event.type === "node-error")) return;
  const [latest] = inOrder(own.filter(mayBeUnrouted)).at(-1) ?? [];
  if (latest) return mark(latest, failure);

  // A journal holds nothing of a step that failed before its commit.
  const { node, path } = failure.error as { node: string; path: string[] };
  if (node === START) return;
  const { error, time, x, order } = failure;
  const about = { runId, path, node, stepId: "(not stored)", attempt: 1, time };
  const moments: StepMoment[] = [{ event: { type: "node-error", ...about, error }, x, order }];
  traces.push({ names: [...path, node], key: site, parentKey: nodeKey(path), moments });
}

/** A durable run gives a step's `node-end` only once it is routed; a stored one has no `state`. */
const mayBeUnrouted = ({ moments }: Trace): boolean =>
  !moments.some(
    ({ event }) => event.type === "route" || (event.type === "node-end" && !("state" in event)),
  );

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
