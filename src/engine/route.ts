import {
  catchError,
  defaultIfEmpty,
  finalize,
  forkJoin,
  map,
  mergeMap,
  take,
  throwError,
  type MonoTypeOperatorFunction,
  type ObservableInput,
} from "rxjs";
import { isCondition, type Link, type PlanNode } from "../plan/plan.js";
import { isPromiseLike } from "../state/plain.js";
import { exitsOf } from "./exit.js";
import { blame } from "./failures.js";
import { isStream, valueOf$ } from "./sources.js";
import { StepContext } from "./step-context.js";
import type { Step } from "./step.js";

const NO_ANSWERS: readonly unknown[] = [];

/** Gives each step its exits: every plain edge, and the routes that its routers pick. */
export const route = (node: PlanNode): MonoTypeOperatorFunction<Step> =>
  node.links.some(isCondition) ? mergeMap(askRouters) : map(takeEdges);

function takeEdges(step: Step): Step {
  step.exits = exitsOf(step, NO_ANSWERS);
  return step;
}

function askRouters(step: Step): ObservableInput<Step> {
  const ctx = new StepContext(step);
  const answers = step.node.links.map((link) => ask(link, step, ctx));
  if (!answers.some(isPending)) return [takeRoutes(step, ctx, answers)];

  const firstOf$ = (answer: unknown) =>
    valueOf$(answer, step.run).pipe(take(1), defaultIfEmpty(undefined));
  return forkJoin(answers.map(firstOf$)).pipe(
    catchError((error: unknown) => throwError(() => blame(error, "The router of", step))),
    map((given) => takeRoutes(step, ctx, given)),
    finalize(() => StepContext.close(ctx, "abandoned")),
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

function takeRoutes(step: Step, ctx: StepContext, answers: readonly unknown[]): Step {
  StepContext.close(ctx, "finished");
  const exits = (step.exits = exitsOf(step, answers));
  step.run.report?.(step, {
    type: "route",
    targets: exits.filter(({ edge }) => edge.conditional).map(({ edge }) => edge.group.node.name),
  });
  return step;
}
