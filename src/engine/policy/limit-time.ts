import type { MonoTypeOperatorFunction } from "rxjs";
import { GraphError } from "../../shared/graph-error.js";
import { quoteAll } from "../../shared/wording.js";
import { withDeadline, type Deadline } from "../rx/deadline.js";
import { failure, siteText } from "../model/failures.js";
import type { Scope } from "../run/scope.js";
import type { Step } from "../step/step.js";

/** Visits the deadlines of a step, and of the graphs and subgraph steps around it. */
export function eachDeadline(innermost: Step, visit: (deadline: Deadline) => void): void {
  for (let step: Step | undefined = innermost; step; step = step.scope.parent) {
    if (step.deadline) visit(step.deadline);
    if (step.scope.deadline) visit(step.scope.deadline);
  }
}

/** Stops those deadlines. Gives the function that lets them go on, which acts only once. */
export function suspendDeadlines(step: Step): () => void {
  const stopped: Deadline[] = [];
  const { seam, root } = step.run;
  // A durable run waits for no answer: it rests when its other branches do, so its time runs on.
  eachDeadline(step, (deadline) => {
    if (!seam || deadline !== root.deadline) stopped.push(deadline);
  });
  for (const deadline of stopped) deadline.pause();
  return () => stopped.splice(0).forEach((deadline) => deadline.resume());
}

export function limitAttemptTime(step: Step, timeout: number): MonoTypeOperatorFunction<Step> {
  return withDeadline(timeout, step, () => {
    const message = `${siteText(step)} timed out after ${timeout} ms. Raise its timeout option, or add retry or onError.`;
    return failure("TIMEOUT", message, step);
  });
}

export function limitGraphTime<T>(scope: Scope): MonoTypeOperatorFunction<T> {
  const { timeout } = scope.limits;
  return withDeadline(timeout, scope, () => {
    const { parent, path, live } = scope;
    const running = new Set(live.all().flatMap(({ step }) => step?.node.name ?? []));
    const who = parent ? `The subgraph of ${siteText(parent)}` : "The run";
    const where = running.size > 0 ? `, at ${quoteAll([...running].slice(0, 10))}` : "";
    const message = `${who} timed out after ${timeout} ms${where}. Raise its timeout option.`;
    return new GraphError("TIMEOUT", message, { node: [...running][0], path });
  });
}
