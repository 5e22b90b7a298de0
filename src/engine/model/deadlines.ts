import { noop } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Deadline } from "../rx/deadline.js";
import type { Scope } from "./scope.js";

/** Visits the deadlines of a graph, and of the graphs and subgraph steps around it. */
function eachDeadline(innermost: Scope, visit: (deadline: Deadline) => void): void {
  for (let scope: Scope | undefined = innermost; scope; scope = scope.parent?.scope) {
    if (scope.deadline) visit(scope.deadline);
    if (scope.parentDeadline) visit(scope.parentDeadline);
  }
}

const expireIfDue = (deadline: Deadline) => deadline.expireIfDue();

export const expireDueDeadlines = (scope: Scope): void => eachDeadline(scope, expireIfDue);

/** The timeout that has ended a call in this scope, if one has. */
export function timeoutAround(scope: Scope, own: Deadline | undefined): GraphError | undefined {
  let error = own?.error;
  eachDeadline(scope, (deadline) => {
    error ??= deadline.error;
  });
  return error;
}

/** Stops a call's deadline and those of the subgraphs around it. The run's own goes on. */
export function pauseInnerDeadlines(innermost: Scope, own?: Deadline): () => void {
  const deadlines = [own];
  for (let scope = innermost; scope.parent; scope = scope.parent.scope) {
    deadlines.push(scope.deadline, scope.parentDeadline);
  }
  return pauseDeadlines(deadlines);
}

/** Gives the function that lets them go on, which acts only once. */
export function pauseDeadlines(deadlines: readonly (Deadline | undefined)[]): () => void {
  const paused = deadlines.filter((deadline) => deadline !== undefined);
  if (paused.length === 0) return noop;
  for (const deadline of paused) deadline.pause();
  return () => paused.splice(0).forEach((deadline) => deadline.resume());
}
