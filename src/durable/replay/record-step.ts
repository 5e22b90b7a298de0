import { siteText, type Exit, type Outcome, type Site, type StepView } from "../../engine/index.js";
import { isCondition } from "../../plan/plan.js";
import { roleOf, toolCallIn } from "../../shared/role.js";
import { quote } from "../../shared/wording.js";
import type { Values } from "../../shared/plain.js";
import type { Shape } from "../../state/define-state.js";
import type { MessageEdit } from "../../state/message-edits.js";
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
  items.map((item) => Object.assign({}, item, { of: shape.byName.get(item.name)!.rules.kind }));

/** The attempt that each subgraph step around a step is at, outermost first. */
export function attemptsAround(step: StepView): number[] {
  const attempts = [];
  for (let outer = step.parent; outer; outer = outer.parent) attempts.push(outer.attempt);
  return attempts.reverse();
}

export function placeOf(step: StepView, since: number): StepPlace {
  const { id, node, path, attempt } = step;
  const pathAttempts = attemptsAround(step);
  return defined<StepPlace>({
    step: id,
    node: node.name,
    path: some(path),
    calls: some(step.calls),
    attempt: attempt > 1 ? attempt : undefined,
    pathAttempts: pathAttempts.some((attempt) => attempt > 1) ? pathAttempts : undefined,
    compensates: step.compensates,
    since,
  });
}

/** The id of the step that made a call. */
export const callerOf = (callId: string): string => callId.split(":", 1)[0]!;

export const callerAt = ([outermost]: readonly string[] = []) =>
  outermost === undefined ? {} : { caller: callerOf(outermost) };

/** The ids of the subgraph steps around a step, outermost first. */
export function stepsAround(step: StepView): string[] | undefined {
  const ids = [];
  for (let outer = step.parent; outer; outer = outer.parent) ids.push(outer.id);
  return some(ids.reverse()) as string[] | undefined;
}

/** What a finished step has decided. A plain edge with no filter decides nothing. */
export function decisionsOf(outcome: Outcome): Partial<StepEntry> {
  const { step, exits = [] } = outcome;
  if (step.stream) return { emitted: step.stream.emitted };
  const { shape } = step.plan;
  const deltas = [];
  for (let delta = outcome.deltas; delta; delta = delta.earlier)
    deltas.push(withKinds(shape, delta.writes));
  const stored = ({ edge, sent, changes }: Exit) =>
    defined<StoredExit>({
      to: edge.group.node.name,
      sent: sent && withKinds(shape, sent),
      verdicts: changes && withKinds(shape, changes),
    });
  const conditions = step.node.links.filter(isCondition);
  const filtered = exits.filter(({ edge }) => edge.filter);
  return {
    deltas: some(deltas.reverse()),
    emitter: step.emission?.emitter.id,
    index: step.emission?.index,
    nested: outcome.isNested || undefined,
    routes: some(conditions.map((own) => exits.filter(({ link }) => link === own).map(stored))),
    filters: some(filtered.map((exit) => ({ ...stored(exit), group: exit.edge.group.name }))),
    defaults: step.node.body ? undefined : defaultsOf(outcome),
    parent: step.node.body ? undefined : step.parent?.id,
  };
}

function defaultsOf({ snapshot }: Outcome): Values | undefined {
  const { shape, start } = snapshot.frame;
  const drawn = shape.withDefaults.map(({ name }) => [name, start[name]] as const);
  return some(drawn) && Object.fromEntries(drawn);
}

export const ownerAt = (site: Site, what: string, parts: Owner["parts"]): Owner => ({
  what: `${what} ${siteText(site)}`,
  parts,
  node: site.node.name,
  path: site.path,
});

/** All of an agent's tools run at one node, so its name alone would not tell which is at fault. */
export const toolResultAt = ({ node, arrival }: StepView): string | undefined =>
  roleOf(node.body) === "tool"
    ? `The result of the tool ${quote(toolCallIn(arrival.state).name)} at`
    : undefined;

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
