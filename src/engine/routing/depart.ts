import type { Edge, Group, Link } from "../../plan/plan.js";
import type { Snapshot } from "../../state/snapshot.js";
import { Branch, levelOf, type Choice, type Item } from "../model/branch.js";
import { exitsOf } from "./exit.js";
import { keyToward } from "../model/step-key.js";
import type { Exit, Outcome } from "../model/port.js";
import type { Step } from "../model/step.js";
import { showSent } from "../step/writes.js";

/** Applies a step's outcome: ends it, and gives the branches that leave it for their next nodes. */
export function depart(outcome: Outcome<Step>): Branch[] {
  const { step, exits } = outcome;
  const departures = step.stream ? endStream(outcome) : leave(outcome);
  step.become("ended");
  step.run.compactIfDue();
  if (exits && step.scope.liveState)
    for (const { snapshot, sent } of exits) showSent(step, snapshot, sent);
  return departures;
}

function leave(outcome: Outcome<Step>): Branch[] {
  const { step, snapshot, exits } = outcome;
  const { links } = step.node;
  if ((exits ?? links).length !== 1) return fork(step, exits ?? exitsOf(outcome));
  const only = exits?.[0];
  return [moveOn(step, only?.edge ?? (links[0] as Edge), only?.snapshot ?? snapshot)];
}

/** The branch of a step with `each` lives on in its deltas' branches. With none, it goes to `END`. */
function endStream({ step, snapshot }: Outcome<Step>): Branch[] {
  if (step.stream!.emitted > 0) {
    step.scope.live.remove(step.branch);
    return [];
  }
  const group = { name: "", node: step.plan.end, sources: [], strategy: undefined };
  const edge = { index: 0, source: step.node, group, filter: undefined, conditional: false };
  return [moveOn(step, edge, snapshot)];
}

function moveOn({ branch, scope }: Step, edge: Edge, snapshot: Snapshot): Branch {
  branch.snapshot = snapshot;
  branch.edge = edge;
  branch.key = keyToward(branch.key, edge.group, 0);
  branch.depth++;
  branch.step = undefined;
  scope.live.noteDeparture(branch);
  return branch;
}

/** The step's branch gives way to one for each exit. */
function fork({ branch, node, scope: { live } }: Step, exits: readonly Exit[]): Branch[] {
  const lists = exits.some(isSent) ? sendLists(exits) : undefined;
  const sentTo = new Map<Group, number>();
  const departures = new Array<Branch>(exits.length);

  for (let index = 0; index < exits.length; index++) {
    const { link, edge, snapshot, sent } = exits[index]!;
    const nth = sentTo.get(edge.group) ?? 0;
    sentTo.set(edge.group, nth + 1);
    const key = keyToward(branch.key, edge.group, nth);
    const list = sent && lists!.get(link)!;
    const item = list && list.size > 1 ? itemOf(list, index, branch.item) : undefined;
    // Where sends are the only forks so far, the item says all that the choice would.
    const choice = item && item.parent === branch.fork ? item : choiceOf(index, branch.fork);
    const next = new Branch(snapshot, edge, key, branch.depth + 1, choice, item ?? branch.item);
    departures[index] = next;
    live.add(next, node);
  }
  live.remove(branch);
  return departures;
}

const choiceOf = (index: number, parent: Choice | undefined): Choice => ({
  parent,
  index,
  level: levelOf(parent) + 1,
});

const itemOf = (list: object, index: number, parent: Item | undefined): Item => ({
  parent,
  index,
  level: levelOf(parent) + 1,
  list,
});

const isSent = ({ sent }: Exit): boolean => sent !== undefined;

/** The list of sends that each router gave. */
function sendLists(exits: readonly Exit[]): Map<Link, { size: number }> {
  const lists = new Map<Link, { size: number }>();
  for (const { link, sent } of exits) {
    if (!sent) continue;
    const list = lists.get(link);
    if (list) list.size++;
    else lists.set(link, { size: 1 });
  }
  return lists;
}
