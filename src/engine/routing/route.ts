import {
  catchError,
  defaultIfEmpty,
  finalize,
  forkJoin,
  identity,
  map,
  take,
  throwError,
  type MonoTypeOperatorFunction,
  type Observable,
} from "rxjs";
import { isCondition, type Link, type PlanNode } from "../../plan/plan.js";
import { isPromiseLike } from "../../shared/plain.js";
import { Call } from "../step/call.js";
import { exitsOf } from "./exit.js";
import { toNodeError } from "../model/failures.js";
import { mergeMapWide } from "../rx/merge-map-wide.js";
import { isStream, just$, valueOf$ } from "../rx/sources.js";
import { StepContext } from "../step/step-context.js";
import type { Step } from "../step/step.js";

/** Asks each step's routers, and runs its filters. Plain edges need neither. */
export function route({ links }: PlanNode): MonoTypeOperatorFunction<Step> {
  if (links.some(isCondition)) return mergeMapWide(askRouters);
  return links.some(hasFilter) ? map(takeEdges) : identity;
}

const hasFilter = (link: Link): boolean => !isCondition(link) && link.filter !== undefined;

function takeEdges(step: Step): Step {
  step.exits = exitsOf(step);
  return step;
}

function askRouters(step: Step): Observable<Step> {
  const call = new Call(step);
  const ctx = new StepContext(call);
  const answers = step.node.links.map((link) => ask(link, step, ctx));
  if (!answers.some(isPending)) return just$(takeRoutes(call, answers));

  const firstOf$ = (answer: unknown) =>
    valueOf$(answer, step.run).pipe(take(1), defaultIfEmpty(undefined));
  return forkJoin(answers.map(firstOf$)).pipe(
    catchError((error: unknown) => throwError(() => toNodeError(error, "The router of", step))),
    map((given) => takeRoutes(call, given)),
    finalize(() => call.end("abandoned")),
  );
}

const isPending = (answer: unknown): boolean =>
  typeof answer === "object" && (isPromiseLike(answer) || isStream(answer));

function ask(link: Link, step: Step, ctx: StepContext): unknown {
  try {
    return isCondition(link) ? link.router(step.snapshot.state, ctx) : undefined;
  } catch (error) {
    return throwError(() => error);
  }
}

function takeRoutes(call: Call, answers: readonly unknown[]): Step {
  const { step } = call;
  call.end("finished");
  const exits = (step.exits = exitsOf(step, answers));
  step.run.report?.(step, {
    type: "route",
    targets: exits.filter(({ edge }) => edge.conditional).map(({ edge }) => edge.group.node.name),
  });
  return step;
}
