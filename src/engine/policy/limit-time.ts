import type { Observable } from "rxjs";
import { GraphError } from "../../shared/graph-error.js";
import { quoteAll } from "../../shared/wording.js";
import { failure, siteText } from "../model/failures.js";
import type { Scope } from "../model/scope.js";
import type { Step } from "../model/step.js";
import { withDeadline$, type Deadline } from "../rx/deadline.js";

/** The stream that `start` makes, under the node's `timeout`. */
export function limitAttemptTime$<T>(
  step: Step,
  start: (deadline?: Deadline) => Observable<T>,
): Observable<T> {
  const { timeout } = step.node.settings;
  const timedOut = () => {
    const message = `${siteText(step)} timed out after ${timeout} ms. Raise its timeout option, or add retry or onError.`;
    return failure("TIMEOUT", message, step);
  };
  return withDeadline$(timeout, timedOut, step.run.held$, start);
}

/** A pass through a graph, under the graph's `timeout`. */
export function limitGraphTime$<T>(scope: Scope, pass$: Observable<T>): Observable<T> {
  const { timeout } = scope.limits;
  if (timeout === undefined) return pass$;
  const timedOut = () => {
    const { parent, path, steps } = scope;
    const running = new Set(steps.map(({ node }) => node.name));
    const kind = scope.callId ? "graph called by" : "subgraph of";
    const who = parent ? `The ${kind} ${siteText(parent)}` : "The run";
    const where = running.size > 0 ? `, at ${quoteAll([...running].slice(0, 10))}` : "";
    const message = `${who} timed out after ${timeout} ms${where}. Raise its timeout option.`;
    return new GraphError("TIMEOUT", message, { node: [...running][0], path });
  };
  return withDeadline$(timeout, timedOut, scope.run.held$, (deadline) => {
    scope.deadline = deadline;
    return pass$;
  });
}
