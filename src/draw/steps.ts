import type { GraphDescription } from "../plan/description.js";
import { cancellationsOf } from "./cancellations.js";
import { markRoutingFailures, routersOf } from "./routing-failures.js";
import { durationText } from "./text.js";
import type { PlacedExecution, Span } from "./time-axis.js";
import { type StepMoment, type Trace, lastOf, tracesOf } from "./traces.js";

export type Outcome = "done" | "failed" | "paused" | "cancelled" | "unfinished";

/** One run of a node, within one execution: a step that starts over is drawn twice. */
export interface Step extends Span {
  readonly index: number;
  /** The enclosing subgraph nodes, then its own. */
  readonly names: readonly string[];
  readonly key: string;
  readonly moments: readonly StepMoment[];
  readonly outcome: Outcome;
  readonly duration: number;
}

/** In the order in which they started. */
export function stepsOf(executions: readonly PlacedExecution[], graph: GraphDescription): Step[] {
  const routers = new Set(routersOf(graph));
  return executions
    .flatMap((execution) => stepsIn(execution, routers))
    .map((step, index) => ({ ...step, index }));
}

function stepsIn(execution: PlacedExecution, routers: ReadonlySet<string>): Omit<Step, "index">[] {
  const traces = tracesOf(execution);
  const cuts = cancellationsOf(traces);
  markRoutingFailures(traces, execution, routers);
  const cutByRollback = rollbackIn(execution);
  return traces.map((trace) => {
    const { names, key, moments } = trace;
    const { event: first, x: left } = moments[0]!;
    const [outcome, last] = endingOf(
      trace,
      earlier(cuts.get(trace), cutByRollback(trace)),
      execution,
    );
    const endTime = last?.event.time ?? execution.startTime + execution.duration;
    const right = last?.x ?? execution.right;
    return { names, key, moments, outcome, left, right, duration: endTime - first.time };
  });
}

const earlier = (a?: StepMoment, b?: StepMoment) => (a && (!b || a.order < b.order) ? a : b);

/** A step that says nothing after the run's rollback has begun was stopped by that. */
function rollbackIn({ moments, end }: PlacedExecution): (trace: Trace) => StepMoment | undefined {
  const order = moments.findIndex(({ event }) => event.type === "rollback" && !event.within);
  const rollback = end && moments[order];
  return (trace) => {
    const last = trace.moments.at(-1)!;
    if (!rollback || last.order > order) return undefined;
    return { event: { ...last.event, time: rollback.event.time }, x: rollback.x, order };
  };
}

/** How a step ended, and at which moment, unless it lasted as long as the execution. */
function endingOf(
  trace: Trace,
  cut: StepMoment | undefined,
  { end }: PlacedExecution,
): [Outcome, (StepMoment | undefined)?] {
  const finish = lastOf(trace, "node-end");
  const error = lastOf(trace, "node-error");
  if (finish) return error && error.order > finish.order ? ["failed", error] : ["done", finish];
  if (end?.status === "paused" && !cut) return ["paused", lastOf(trace, "interrupt")];
  if (error) return ["failed", error];
  if (cut) return ["cancelled", cut];
  return [end ? "cancelled" : "unfinished"];
}

export const stepName = ({ names }: Step): string => names.join(" › ");

export const outcomeText = (outcome: Outcome, duration: number): string =>
  `${outcome} ${outcome === "done" ? "in" : "after"} ${durationText(duration)}`;
