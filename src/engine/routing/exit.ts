import {
  isCondition,
  type Condition,
  type Edge,
  type Link,
  type UserFunction,
} from "../../plan/plan.js";
import { produce } from "../../state/draft.js";
import { diffFields, reshape } from "../../state/reshape.js";
import { fold } from "../../state/snapshot.js";
import { didYouMean, quote, quoteAll, sketch } from "../../shared/wording.js";
import { toNodeError, failure, siteText } from "../model/failures.js";
import { isSend } from "../model/send.js";
import type { Exit, Work } from "../model/port.js";
import type { Step } from "../model/step.js";
import { parseWrites } from "../step/writes.js";

/** A step's exits in declaration order. `answers` holds what each link's router gave, by position. */
export function exitsOf(work: Work<Step>, answers?: readonly unknown[]): Exit[] {
  const { step } = work;
  const { links } = step.node;
  if (!answers) return links.map((link) => plainExit(work, link as Edge));
  const exits: Exit[] = [];
  for (let index = 0; index < links.length; index++) {
    const link = links[index]!;
    const answer = answers[index];
    if (!isCondition(link)) exits.push(plainExit(work, link));
    else if (!Array.isArray(answer) || isFiltered(answer))
      exits.push(routedExit(work, link, answer));
    else for (const route of answer) exits.push(routedExit(work, link, route));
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

const plainExit = (work: Work<Step>, edge: Edge): Exit => exitBy(work, edge, edge, edge.filter);

function routedExit(work: Work<Step>, condition: Condition, route: unknown): Exit {
  const { step } = work;
  if (isFiltered(route))
    return exitBy(work, condition, edgeTo(step, condition, route[0]), route[1]);
  if (!isSend(route)) return exitBy(work, condition, edgeTo(step, condition, route), undefined);
  const { target, stateFilter } = route;
  if (stateFilter !== undefined && typeof stateFilter !== "function") {
    throw invalidRoute(
      step,
      `a send whose stateFilter is ${sketch(stateFilter)}. Give a function.`,
    );
  }
  const edge = edgeTo(step, condition, target);
  return exitBy(work, condition, edge, stateFilter as UserFunction | undefined, route);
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
  { step, snapshot }: Work<Step>,
  link: Link,
  edge: Edge,
  filter: UserFunction | undefined,
  send?: { readonly delta: unknown },
): Exit {
  let part = "The send";
  try {
    const sent = send && parseWrites(step, snapshot, send.delta, snapshot.state);
    if (sent) snapshot = fold(snapshot, sent);
    if (!filter) return { link, edge, snapshot, sent, changes: undefined };
    part = "The state filter";
    const changes = diffFields([snapshot], produce(snapshot.state, filter), step.run.author);
    return { link, edge, snapshot: reshape([snapshot], changes), sent, changes };
  } catch (error) {
    throw toNodeError(error, `${part} on the way to ${quote(edge.group.node.name)} from`, step);
  }
}
