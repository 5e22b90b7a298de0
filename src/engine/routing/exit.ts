import {
  isCondition,
  type Condition,
  type Edge,
  type Link,
  type UserFunction,
} from "../../plan/plan.js";
import { produce } from "../../state/draft.js";
import { diffFields, reshape, type FieldChange } from "../../state/reshape.js";
import { fold, type Snapshot } from "../../state/snapshot.js";
import { didYouMean, quote, quoteAll, sketch } from "../../shared/wording.js";
import type { Write } from "../../state/write.js";
import { toNodeError, failure, siteText } from "../model/failures.js";
import { isSend } from "../model/send.js";
import type { Step } from "../step/step.js";

/** One way on from a step, with what was decided for that branch alone. */
export interface Exit {
  readonly link: Link;
  readonly edge: Edge;
  readonly snapshot: Snapshot;
  /** The writes of a `send`. Absent for other routes. */
  readonly sent: readonly Write[] | undefined;
  /** What a filter did. Absent if there was none. */
  readonly verdicts: readonly FieldChange[] | undefined;
}

/** A step's exits in declaration order. `answers` holds what each link's router gave, by position. */
export function exitsOf(step: Step, answers?: readonly unknown[]): Exit[] {
  const { links } = step.node;
  if (!answers) return links.map((link) => plainExit(step, link as Edge));
  const exits: Exit[] = [];
  for (let index = 0; index < links.length; index++) {
    const link = links[index]!;
    const answer = answers[index];
    if (!isCondition(link)) exits.push(plainExit(step, link));
    else if (!Array.isArray(answer) || isFiltered(answer))
      exits.push(routedExit(step, link, answer));
    else for (const route of answer) exits.push(routedExit(step, link, route));
  }
  if (exits.length > 0) return exits;
  throw invalidRoute(
    step,
    "an empty list, so the branch has no way on. When there is nothing to send, return END or " +
      "the name of the join.",
  );
}

const isFiltered = (route: unknown): route is [string, UserFunction] =>
  Array.isArray(route) && route.length === 2 && typeof route[1] === "function";

const plainExit = (step: Step, edge: Edge): Exit => exitBy(step, edge, edge, edge.filter);

function routedExit(step: Step, condition: Condition, route: unknown): Exit {
  if (isFiltered(route))
    return exitBy(step, condition, edgeTo(step, condition, route[0]), route[1]);
  if (!isSend(route)) return exitBy(step, condition, edgeTo(step, condition, route), undefined);
  const { target, stateFilter } = route;
  if (stateFilter !== undefined && typeof stateFilter !== "function") {
    throw invalidRoute(
      step,
      `a send whose stateFilter is ${sketch(stateFilter)}. Give a function.`,
    );
  }
  const edge = edgeTo(step, condition, target);
  return exitBy(step, condition, edge, stateFilter as UserFunction | undefined, route);
}

function edgeTo(step: Step, { targets }: Condition, target: unknown): Edge {
  const edge = targets.get(target as string);
  if (edge) return edge;
  const possible = `possibleTargets (${quoteAll([...targets.keys()].slice(0, 20))})`;
  throw invalidRoute(
    step,
    typeof target === "string"
      ? `${quote(target)}, which is not among its ${possible}. Add it there, or return one of ` +
          `those.${didYouMean(target, targets.keys())}`
      : `${sketch(target)}. Return one of its ${possible}, [name, stateFilter], send(name, delta), ` +
          "or a list of those.",
  );
}

const invalidRoute = (step: Step, what: string) =>
  failure("INVALID_ROUTE", `The router of ${siteText(step)} returned ${what}`, step);

function exitBy(
  step: Step,
  link: Link,
  edge: Edge,
  filter: UserFunction | undefined,
  send?: { readonly delta: unknown },
): Exit {
  let { snapshot } = step;
  let part = "The send";
  try {
    const sent = send && step.parse(send.delta, snapshot.state);
    if (sent) snapshot = fold(snapshot, sent);
    if (!filter) return { link, edge, snapshot, sent, verdicts: undefined };
    part = "The state filter";
    const verdicts = diffFields([snapshot], produce(snapshot.state, filter), step.run.author);
    return { link, edge, snapshot: reshape([snapshot], verdicts), sent, verdicts };
  } catch (error) {
    throw toNodeError(error, `${part} on the way to ${quote(edge.group.node.name)} from`, step);
  }
}
