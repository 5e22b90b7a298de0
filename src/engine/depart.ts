import type { Group, Link } from "../plan/plan.js";
import { levelOf, type Branch, type Item } from "./branch.js";
import type { Exit } from "./exit.js";
import { keyToward } from "./step-key.js";
import type { Step } from "./step.js";

/** Ends a step: its branch gives way to one for each exit, on its way to the next node. */
export function depart(step: Step): Branch[] {
  const { branch, node, run } = step;
  const { live } = step.scope;
  const exits = step.exits;
  const forks = exits.length > 1;
  const items = forks && exits.some(isSent) ? itemsOf(exits, branch.item) : undefined;
  const sentTo = forks ? new Map<Group, number>() : undefined;

  const departures = exits.map(({ edge, snapshot }, index) => {
    const nth = sentTo?.get(edge.group) ?? 0;
    sentTo?.set(edge.group, nth + 1);
    const next: Branch = {
      snapshot,
      edge,
      key: keyToward(branch.key, edge.group, nth),
      depth: branch.depth + 1,
      fork: forks ? { parent: branch.fork, index, level: levelOf(branch.fork) + 1 } : branch.fork,
      item: items?.[index] ?? branch.item,
      activeAt: undefined,
      inputs: undefined,
      step: undefined,
    };
    live.add(next, node);
    return next;
  });
  live.remove(branch);
  run.tidyIfDue();
  if (run.preview) exits.forEach((exit) => previewSend(step, exit));
  return departures;
}

const isSent = ({ sent }: Exit): boolean => sent !== undefined;

/** An item for each send of a router that gave several. */
function itemsOf(exits: readonly Exit[], parent: Item | undefined): (Item | undefined)[] {
  const lists = new Map<Link, { size: number }>();
  for (const { link, sent } of exits) {
    if (sent) (lists.get(link) ?? lists.set(link, { size: 0 }).get(link)!).size++;
  }
  return exits.map(({ link, sent }, index) => {
    const list = sent && lists.get(link);
    return list && list.size > 1 ? { parent, list, index, level: levelOf(parent) + 1 } : undefined;
  });
}

/** An item's local fields are its own affair; whatever else a send writes is live state. */
function previewSend({ run, scope }: Step, { snapshot, sent = [] }: Exit): void {
  const { byName } = scope.plan.shape;
  run.preview!.add(
    snapshot,
    sent.filter(({ name }) => byName.get(name)!.rules.kind !== "local"),
  );
}
