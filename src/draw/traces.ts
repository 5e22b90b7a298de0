import { shownName } from "../shared/shown-name.js";
import type { DrawableEvent } from "./events.js";
import { nodeKey } from "./text.js";
import type { PlacedExecution } from "./time-axis.js";

export type StepEvent = Extract<DrawableEvent, { stepId: string }>;

export interface StepMoment {
  readonly event: StepEvent;
  readonly x: number;
  /** Its place among the execution's events, many of which may share a time. */
  readonly order: number;
}

/** The events of one step within one execution. */
export interface Trace {
  /** The enclosing subgraph nodes, then its own. */
  readonly names: readonly string[];
  readonly key: string;
  /** The key of the node around it, which is empty at the top. */
  readonly parentKey: string;
  readonly moments: StepMoment[];
}

/** In the order in which their steps started. */
export function tracesOf(execution: PlacedExecution): Trace[] {
  const traces: Trace[] = [];
  const byId = new Map<string, Trace>();
  execution.moments.forEach(({ event, x }, order) => {
    if (!("stepId" in event)) return;
    // A route with no step before it comes from a router on START.
    if (event.type === "node-start" || (event.type !== "route" && !byId.has(event.stepId))) {
      const names = [...event.path, shownName(event)];
      traces.push({ names, key: nodeKey(names), parentKey: nodeKey(event.path), moments: [] });
      byId.set(event.stepId, traces.at(-1)!);
    }
    byId.get(event.stepId)?.moments.push({ event, x, order });
  });
  return traces;
}

export const lastOf = ({ moments }: Trace, type: StepEvent["type"]): StepMoment | undefined =>
  moments.findLast(({ event }) => event.type === type);

/** The moments of all these steps, in the order in which they happened. */
export const inOrder = (traces: readonly Trace[]): [Trace, StepMoment][] =>
  traces
    .flatMap((trace) => trace.moments.map((moment): [Trace, StepMoment] => [trace, moment]))
    .sort(([, a], [, b]) => a.order - b.order);

/** What a map holds under a key, made on first use. */
export function entryOf<Key, Value>(map: Map<Key, Value>, key: Key, make: () => Value): Value {
  if (!map.has(key)) map.set(key, make());
  return map.get(key)!;
}
