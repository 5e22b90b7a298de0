import type { Exit } from "../../engine/routing/exit.js";
import { siteText, type Site } from "../../engine/model/failures.js";
import { begin, drawDefaults, originOf, seedsOf } from "../../engine/step/open.js";
import type { Scope } from "../../engine/run/scope.js";
import type { Step } from "../../engine/step/step.js";
import { isCondition, type Edge, type Link } from "../../plan/plan.js";
import { BadWrite } from "../../state/bad-write.js";
import { reshape } from "../../state/reshape.js";
import { fold } from "../../state/snapshot.js";
import { quote } from "../../shared/wording.js";
import type {
  ForkEntry,
  StepEntry,
  StoredExit,
  StoredVerdict,
  StoredWrite,
} from "../format/entries.js";
import { mismatch } from "../errors.js";
import { foldLazily } from "./fold-lazily.js";
import { frozen } from "../format/frozen.js";

const unfit = (site: Site, why: string) =>
  mismatch(`${siteText(site)} ${why}`, { node: site.node.name });

/** Stored writes or verdicts as today's fields take them, with the defaults that a schema has gained. */
export function fitting<T extends StoredWrite | StoredVerdict>(
  site: Site & { readonly scope: Scope },
  items: readonly T[],
): readonly T[] {
  const { plan, run } = site.scope;
  return frozen(items).map((item) => {
    const { name, of } = item;
    const rules = plan.shape.byName.get(name)?.rules;
    if (rules?.kind !== of) {
      const now = rules ? `is now of kind ${rules.kind}` : "is gone";
      throw unfit(site, `wrote the ${of} field ${quote(name)}, which ${now}.`);
    }
    const isReducerUpdate = of === "reducer" && "kind" in item && item.kind === "update";
    if (!("value" in item) || of === "messages" || isReducerUpdate) return item;
    try {
      return { ...item, value: rules.adopt(item.value, run.author) };
    } catch (error) {
      const { message } = BadWrite.under(name, error);
      throw unfit(site, `wrote a value that the schema now refuses (${message})`);
    }
  });
}

/** Gives a step the writes that it made when it ran. */
export function restoreWork(step: Step, entry: StepEntry | ForkEntry): void {
  const deltas = (entry.deltas ?? []).map((writes) => fitting(step, writes));
  if (step.node.body) step.snapshot = deltas.reduce(foldLazily, step.snapshot);
  else restoreStart(step, entry, deltas.flat());
  step.deltas = deltas;
}

function restoreStart(
  step: Step,
  { defaults }: StepEntry | ForkEntry,
  input: readonly StoredWrite[],
): void {
  const { shape } = step.scope.plan;
  const seeds = seedsOf(step.scope);
  const isGiven = (name: string) =>
    (seeds && Object.hasOwn(seeds, name)) || input.some((write) => write.name === name);
  const lacking = shape.required.find(({ name }) => !isGiven(name));
  if (lacking) throw mismatch(`the new field ${quote(lacking.name)} has no default.`);

  const drawn = Object.entries(frozen(defaults ?? {})).filter(([name]) => shape.byName.has(name));
  begin(
    step,
    originOf(step.scope, seeds, { ...drawDefaults(shape), ...Object.fromEntries(drawn) }),
    input,
  );
}

/** The exits that a step took. Its plain edges are today's, so a new one is followed. */
export function restoreExits(step: Step, { routes = [], filters = [] }: StepEntry): Exit[] {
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
      return restoreExit(step, link, link, isFiltered ? unused.splice(at, 1)[0]! : {});
    }
    return routes[conditions.indexOf(link)]!.map((stored) => {
      const edge = link.targets.get(stored.to);
      if (edge) return restoreExit(step, link, edge, stored);
      throw unfit(step, `went to ${quote(stored.to)}, which is no longer a possible target.`);
    });
  });
}

function restoreExit(
  step: Step,
  link: Link,
  edge: Edge,
  { sent, verdicts }: Partial<StoredExit>,
): Exit {
  let { snapshot } = step;
  if (sent) snapshot = fold(snapshot, fitting(step, sent));
  if (verdicts) snapshot = reshape([snapshot], fitting(step, verdicts));
  return { link, edge, snapshot, sent, verdicts };
}
