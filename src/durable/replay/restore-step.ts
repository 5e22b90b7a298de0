import {
  originOf,
  seedsOf,
  siteText,
  type Exit,
  type Position,
  type Site,
  type StepView,
  type Work,
} from "../../engine/index.js";
import { isCondition, type Edge, type Link } from "../../plan/plan.js";
import { quote } from "../../shared/wording.js";
import { BadWrite } from "../../state/bad-write.js";
import type { Author } from "../../state/field.js";
import { reshape } from "../../state/reshape.js";
import { fold, type Snapshot } from "../../state/snapshot.js";
import { mismatch } from "../errors.js";
import type {
  ForkEntry,
  StepEntry,
  StoredExit,
  StoredVerdict,
  StoredWrite,
} from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { foldLazily } from "./fold-lazily.js";
import { withNewDefaults } from "../../state/new-defaults.js";
import { adoptStored } from "./stored-values.js";

const unfit = (site: Site, why: string) =>
  mismatch(`${siteText(site)} ${why}`, { node: site.node.name });

/** Stored writes or verdicts as today's fields take them, with the defaults that a schema has gained. */
export function fitting<T extends StoredWrite | StoredVerdict>(
  site: Omit<Position, "id" | "calls">,
  items: readonly T[],
  author: Author,
): readonly T[] {
  return frozen(items).map((item) => {
    const { name, of } = item;
    const rules = site.plan.shape.byName.get(name)?.rules;
    if (rules?.kind !== of) {
      const now = rules ? `is now of kind ${rules.kind}` : "is gone";
      throw unfit(site, `wrote the ${of} field ${quote(name)}, which ${now}.`);
    }
    if (!("value" in item) || of === "messages") return item;
    try {
      if (of === "reducer" && "kind" in item && item.kind === "update")
        return { ...item, value: withNewDefaults(rules.updateSchema!, item.value) };
      return { ...item, value: adoptStored(rules, item.value, author) };
    } catch (error) {
      const { message } = BadWrite.under(name, error);
      throw unfit(site, `wrote a value that the schema now refuses (${message})`);
    }
  });
}

/** The work that a step did when it ran. `nested` is the result of its subgraph, if it had one. */
export function restoreWork(
  step: StepView,
  entry: StepEntry | ForkEntry,
  author: Author,
  nested?: Snapshot,
): Work {
  const deltas = (entry.deltas ?? []).map((writes) => fitting(step, writes, author));
  const snapshot = step.node.body
    ? deltas.reduce(foldLazily, nested ?? step.arrival)
    : restoreStart(step, entry, deltas.flat(), author);
  return {
    step,
    snapshot,
    deltas: deltas.reduce<Work["deltas"]>((earlier, writes) => ({ writes, earlier }), undefined),
    isNested: nested !== undefined,
  };
}

function restoreStart(
  step: StepView,
  { defaults = {} }: StepEntry | ForkEntry,
  input: readonly StoredWrite[],
  author: Author,
): Snapshot {
  const { shape } = step.plan;
  const seeds = seedsOf(step);
  const isGiven = (name: string) =>
    (seeds && Object.hasOwn(seeds, name)) || input.some((write) => write.name === name);
  const lacking = shape.required.find(({ name }) => !isGiven(name));
  if (lacking) throw mismatch(`the new field ${quote(lacking.name)} has no default.`);

  const drawn = shape.slots.flatMap(({ name, rules }) => {
    try {
      return Object.hasOwn(defaults, name)
        ? [[name, adoptStored(rules, frozen(defaults[name]), author)] as const]
        : [];
    } catch {
      // A schema does not check its own default.
      return [[name, defaults[name]] as const];
    }
  });
  return fold(
    originOf(step, seeds, drawn.length > 0 ? Object.fromEntries(drawn) : undefined),
    input,
  );
}

/** Refuses a step whose node has gained or lost the option `each`. */
export function checkEach(step: StepView, hadEach: boolean): void {
  if (hadEach === (step.stream !== undefined)) return;
  throw unfit(step, `has ${hadEach ? "lost" : "gained"} the option each.`);
}

/** The exits that a step took. Its plain edges are today's, so a new one is followed. */
export function restoreExits(
  work: Work,
  { routes = [], filters = [], emitted }: StepEntry,
  author: Author,
): Exit[] {
  const { step } = work;
  checkEach(step, emitted !== undefined);
  if (step.stream) return [];
  const { links } = step.node;
  const conditions = links.filter(isCondition);
  if (conditions.length !== routes.length) {
    throw unfit(step, `had ${routes.length} routers, and now has ${conditions.length}.`);
  }
  const unused = [...filters];
  const stillFiltered = new Set(
    links.flatMap((link) => (!isCondition(link) && link.filter ? link.group : [])),
  );

  return links.flatMap((link) => {
    if (!isCondition(link)) {
      const { group } = link;
      const at = unused.findIndex(
        (exit) => exit.to === group.node.name && exit.group === group.name,
      );
      if (link.filter && at < 0) {
        throw unfit(step, `has a new filter toward ${quote(group.node.name)}.`);
      }
      // What a filter did stands even if it is gone, unless a twin edge still has it.
      const isFiltered = link.filter ?? (at >= 0 && !stillFiltered.has(group));
      return restoreExit(work, author, link, link, isFiltered ? unused.splice(at, 1)[0]! : {});
    }
    return routes[conditions.indexOf(link)]!.map((stored) => {
      const edge = link.targets.get(stored.to);
      if (edge) return restoreExit(work, author, link, edge, stored);
      throw unfit(step, `went to ${quote(stored.to)}, which is no longer a possible target.`);
    });
  });
}

function restoreExit(
  { step, snapshot }: Work,
  author: Author,
  link: Link,
  edge: Edge,
  { sent, verdicts }: Partial<StoredExit>,
): Exit {
  if (sent) snapshot = fold(snapshot, fitting(step, sent, author));
  if (verdicts) snapshot = reshape([snapshot], fitting(step, verdicts, author));
  return { link, edge, snapshot, sent, changes: verdicts };
}
