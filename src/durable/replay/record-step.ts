import type { Exit } from "../../engine/routing/exit.js";
import { siteText, type Site } from "../../engine/model/failures.js";
import type { Step } from "../../engine/step/step.js";
import { isCondition } from "../../plan/plan.js";
import type { Shape } from "../../state/define-state.js";
import type { MessageEdit } from "../../state/message-edits.js";
import type { Values } from "../../shared/plain.js";
import type { Owner } from "../format/encode-checked.js";
import {
  defined,
  type StepEntry,
  type StepPlace,
  type StoredExit,
  type StoredVerdict,
  type StoredWrite,
} from "../format/entries.js";

const some = <T>(list: readonly T[]) => (list.length > 0 ? list : undefined);

/** Writes or verdicts, each with the kind of its field. */
export const withKinds = <T extends { name: string }>(shape: Shape, items: readonly T[]) =>
  items.map((item) => ({ ...item, of: shape.byName.get(item.name)!.rules.kind }));

export const placeOf = ({ id, node, scope, attempt }: Step, since: number): StepPlace =>
  defined<StepPlace>({
    step: id,
    node: node.name,
    path: some(scope.path),
    attempt: attempt > 1 ? attempt : undefined,
    since,
  });

/** The ids of the subgraph steps around a step, outermost first. */
export const stepsAround = ({ scope: { parent } }: Step): string[] | undefined =>
  parent && [...(stepsAround(parent) ?? []), parent.id];

/** What a finished step has decided. A plain edge with no filter decides nothing. */
export function decisionsOf(step: Step): Partial<StepEntry> {
  const { shape } = step.scope.plan;
  const exits = step.exits ?? [];
  const stored = ({ edge, sent, verdicts }: Exit) =>
    defined<StoredExit>({
      to: edge.group.node.name,
      sent: sent && withKinds(shape, sent),
      verdicts: verdicts && withKinds(shape, verdicts),
    });
  const conditions = step.node.links.filter(isCondition);
  const filtered = exits.filter(({ edge }) => edge.filter);
  return {
    deltas: some(step.deltas!.map((writes) => withKinds(shape, writes))),
    routes: some(conditions.map((own) => exits.filter(({ link }) => link === own).map(stored))),
    filters: some(filtered.map((exit) => ({ ...stored(exit), group: exit.edge.group.name }))),
    defaults: step.node.body ? undefined : defaultsOf(step),
    parent: step.node.body ? undefined : step.scope.parent?.id,
  };
}

function defaultsOf({ snapshot }: Step): Values | undefined {
  const { shape, start } = snapshot.frame;
  const drawn = shape.withDefaults.map(({ name }) => [name, start[name]] as const);
  return some(drawn) && Object.fromEntries(drawn);
}

export const ownerAt = (site: Site, what: string, parts: Owner["parts"]): Owner => ({
  what: `${what} ${siteText(site)}`,
  parts,
  node: site.node.name,
  path: site.scope.path,
});

/** The user's values in a step's entry, by field. */
export function partsOf({
  deltas = [],
  routes = [],
  filters = [],
  defaults = {},
}: Partial<StepEntry>): Owner["parts"] {
  const exits = [...routes.flat(), ...filters];
  const decided = exits.flatMap(({ sent = [], verdicts = [] }) => [...sent, ...verdicts]);
  return [...Object.entries(defaults), ...[...deltas.flat(), ...decided].map(partOf)];
}

export function partOf(item: StoredWrite | StoredVerdict): [string, unknown] {
  if (!("value" in item)) return [item.name, null];
  if (item.of !== "messages" || "did" in item || item.kind !== "update")
    return [item.name, item.value];
  return [
    item.name,
    (item.value as MessageEdit[]).map((edit) => "message" in edit && edit.message),
  ];
}
