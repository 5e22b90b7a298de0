import {
  catchError,
  defaultIfEmpty,
  finalize,
  forkJoin,
  identity,
  map,
  take,
  throwError,
  type Observable,
  type OperatorFunction,
} from "rxjs";
import { isCondition, type Link, type PlanNode } from "../../plan/plan.js";
import { isPromiseLike } from "../../shared/plain.js";
import { expireDueDeadlines } from "../model/deadlines.js";
import { toNodeError } from "../model/failures.js";
import type { Exit, Outcome, Work } from "../model/port.js";
import type { Step } from "../model/step.js";
import { callIn, captureContext, subscribeIn } from "../rx/async-context.js";
import { mergeMapWide } from "../rx/merge-map-wide.js";
import { isStream, valueOf$ } from "../rx/sources.js";
import { Call } from "../step/call.js";
import { contextOf } from "../step/step-context.js";
import { exitsOf } from "./exit.js";

/** Asks a step's routers, and runs its filters. Plain edges need neither. */
export function route({ links }: PlanNode): OperatorFunction<Work<Step>, Outcome<Step>> {
  if (links.some(isCondition)) return throughRouters;
  return links.some(hasFilter) ? throughFilters : identity;
}

const hasFilter = (link: Link): boolean => !isCondition(link) && link.filter !== undefined;

const withExits = (work: Work<Step>, exits: readonly Exit[]): Outcome<Step> => {
  const { step, snapshot, deltas, isNested } = work;
  return { step, snapshot, deltas, isNested, exits };
};

const throughFilters = map((work: Work<Step>) =>
  withExits(work, callIn(work.step.scope.asyncContext, exitsOf, work)),
);

const throughRouters = mergeMapWide((work: Work<Step>) =>
  callIn(work.step.scope.asyncContext, askRouters, work),
);

function askRouters(work: Work<Step>): Outcome<Step> | Observable<Outcome<Step>> {
  const { step } = work;
  step.become("routing");
  const call = new Call(step);
  const ctx = contextOf(call);
  const answers = step.node.links.map((link) => ask(link, work, ctx));
  if (!answers.some(isPending)) return takeRoutes(call, work, answers);

  const firstOf$ = (answer: unknown) =>
    valueOf$(answer, step.run.trampoline).pipe(take(1), defaultIfEmpty(undefined));
  return forkJoin(answers.map(firstOf$)).pipe(
    subscribeIn(captureContext()),
    catchError((error: unknown) => throwError(() => toNodeError(error, "The router of", step))),
    map((given) => callIn(step.scope.asyncContext, () => takeRoutes(call, work, given))),
    finalize(() => call.abandon()),
  );
}

const isPending = (answer: unknown): boolean =>
  typeof answer === "object" && (isPromiseLike(answer) || isStream(answer));

function ask(link: Link, { snapshot }: Work<Step>, ctx: unknown): unknown {
  try {
    return isCondition(link) ? link.router(snapshot.state, ctx) : undefined;
  } catch (error) {
    return throwError(() => error);
  }
}

function takeRoutes(call: Call, work: Work<Step>, answers: readonly unknown[]): Outcome<Step> {
  const { step } = work;
  expireDueDeadlines(step.scope);
  call.finish();
  const exits = exitsOf(work, answers);
  step.run.report?.(step, {
    type: "route",
    targets: exits.filter(({ edge }) => edge.conditional).map(({ edge }) => edge.group.node.name),
  });
  return withExits(work, exits);
}
