import {
  siteText,
  type Exit,
  type Outcome,
  type Site,
  type StepView,
  type Work,
} from "../../engine/index.js";
import { isCondition } from "../../plan/plan.js";
import { roleOf, toolCallIn } from "../../shared/role.js";
import { quote } from "../../shared/wording.js";
import type { Values } from "../../shared/plain.js";
import type { Shape } from "../../state/define-state.js";
import type { MessageEdit } from "../../state/message-edits.js";
import { encodeCheckedInParts, type Owner } from "../format/encode-checked.js";
import type {
  StepEntry,
  StepPlace,
  StoredExit,
  StoredVerdict,
  StoredWrite,
} from "../format/entries.js";
import { isPlainData } from "../format/instances.js";

type Writable<T> = { -readonly [Key in keyof T]: T[Key] };

/** An entry leaves out a list that is empty. */
export const nonEmpty = <T>(list: readonly T[]) => (list.length > 0 ? list : undefined);

/** Writes or verdicts, each with the kind of its field. */
export const withKinds = <T extends { name: string }>(shape: Shape, items: readonly T[]) =>
  items.map((item) => Object.assign({}, item, { of: shape.byName.get(item.name)!.rules.kind }));

/** The attempt that each subgraph step around a step is at, outermost first. */
export function attemptsAround(step: StepView): number[] {
  const attempts = [];
  for (let outer = step.parent; outer; outer = outer.parent) attempts.push(outer.attempt);
  return attempts.reverse();
}

export const placeOf = (step: StepView, since: number): StepPlace => addPlace({}, step, since);

// Each step makes an entry, so its keys are assigned one by one. Spreads and `defined`, which meet
// objects of many shapes, are slower.

function addPlace<T extends object>(target: T, step: StepView, since: number): T & StepPlace {
  const place = target as T & Writable<StepPlace>;
  place.step = step.id;
  place.node = step.node.name;
  if (step.path.length > 0) place.path = step.path;
  if (step.calls.length > 0) place.calls = step.calls;
  if (step.attempt > 1) place.attempt = step.attempt;
  const pathAttempts = attemptsAround(step);
  if (pathAttempts.some((attempt) => attempt > 1)) place.pathAttempts = pathAttempts;
  if (step.compensates !== undefined) place.compensates = step.compensates;
  place.since = since;
  return place;
}

/** What a step's entry says that its outcome does not. */
interface Circumstances {
  readonly since: number;
  readonly workedUntil: number | undefined;
  readonly thread: number | undefined;
  readonly remembered: StepEntry["remembered"];
}

export function stepEntryOf(outcome: Outcome, circumstances: Circumstances): StepEntry {
  const { since, workedUntil, thread, remembered } = circumstances;
  const entry = addPlace({ type: "step" }, outcome.step, since) as Writable<StepEntry>;
  entry.at = Date.now();
  if (workedUntil !== undefined && workedUntil < entry.at) entry.workedUntil = workedUntil;
  addDecisions(entry, outcome);
  if (thread !== undefined) entry.thread = thread;
  if (remembered) entry.remembered = remembered;
  return entry;
}

/** The writes of each of a step's deltas, in order. */
export function deltasOf({ step, deltas: newest }: Work): StoredWrite[][] | undefined {
  if (!newest) return undefined;
  const deltas = [];
  for (let delta: Work["deltas"] = newest; delta; delta = delta.earlier) {
    deltas.push(withKinds(step.plan.shape, delta.writes));
  }
  return deltas.reverse();
}

function addDecisions(entry: Writable<StepEntry>, outcome: Outcome): void {
  const { step } = outcome;
  if (step.stream) {
    entry.emitted = step.stream.emitted;
    return;
  }
  const deltas = deltasOf(outcome);
  if (deltas) entry.deltas = deltas;
  if (step.emission) {
    entry.emitter = step.emission.emitter.id;
    entry.index = step.emission.index;
  }
  if (outcome.isNested) entry.nested = true;
  addExits(entry, outcome);
  if (step.node.body) return;
  const defaults = defaultsOf(outcome);
  if (defaults) entry.defaults = defaults;
  if (step.parent) entry.parent = step.parent.id;
}

/** A plain edge with no filter decides nothing, and so is not stored. */
function addExits(entry: Writable<StepEntry>, { step, exits = [] }: Outcome): void {
  const stored = ({ edge, sent, changes }: Exit) => {
    const exit: Writable<StoredExit> = { to: edge.group.node.name };
    if (sent) exit.sent = withKinds(step.plan.shape, sent);
    if (changes) exit.verdicts = withKinds(step.plan.shape, changes);
    return exit;
  };
  const conditions = step.node.links.filter(isCondition);
  if (conditions.length > 0) {
    entry.routes = conditions.map((own) => exits.filter(({ link }) => link === own).map(stored));
  }
  const filtered = exits.filter(({ edge }) => edge.filter);
  if (filtered.length > 0) {
    entry.filters = filtered.map((exit) => ({ ...stored(exit), group: exit.edge.group.name }));
  }
}

/** The id of the step that made a call. */
export const callerOf = (callId: string): string => callId.split(":", 1)[0]!;

export const callerAt = ([outermost]: readonly string[] = []) =>
  outermost === undefined ? {} : { caller: callerOf(outermost) };

/** The ids of the subgraph steps around a step, outermost first. */
export function stepsAround(step: StepView): string[] | undefined {
  const ids = [];
  for (let outer = step.parent; outer; outer = outer.parent) ids.push(outer.id);
  return nonEmpty(ids.reverse()) as string[] | undefined;
}

function defaultsOf({ snapshot }: Outcome): Values | undefined {
  const { shape, start } = snapshot.frame;
  const drawn = shape.withDefaults.map(({ name }) => [name, start[name]] as const);
  return nonEmpty(drawn) && Object.fromEntries(drawn);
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

/** For an entry with a step's writes. */
export const ownerOfWrites = (step: StepView, entry: Pick<StepEntry, "deltas">): Owner =>
  ownerAt(step, toolResultAt(step) ?? "What was written at", partsOf(entry));

/**
 * Throws if a reducer has made a value that cannot be stored. Only its updates are stored now, so
 * that would otherwise show only at the run's end.
 */
export function checkReduced(
  { step, snapshot }: Pick<Outcome, "step" | "snapshot">,
  deltas: StepEntry["deltas"],
): void {
  if (!deltas?.some((writes) => writes.some(({ of }) => of === "reducer"))) return;
  const reduced = deltas.flat().filter(({ of }) => of === "reducer");
  for (const name of new Set(reduced.map((write) => write.name))) {
    const value = snapshot.state[name];
    if (isPlainData(value)) continue;
    const owner = () => ownerAt(step, "What a reducer made at", [[name, value]]);
    encodeCheckedInParts(() => ({ value }), Infinity, owner);
  }
}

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
