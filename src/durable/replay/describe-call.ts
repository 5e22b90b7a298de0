// What the entries within a `ctx.call` say for those who lack the called graph.
import { calledStateAfter, type Outcome, type StepView } from "../../engine/index.js";
import type { Values } from "../../shared/plain.js";
import { toldWhole, toolCallIdAt } from "../../shared/role.js";
import { defined, type EmitEntry, type StepEntry, type StoredWrite } from "../format/entries.js";
import { opensCall, writesOf, type CalledGraphs } from "../journal/called-graphs.js";
import { stepsAround } from "./record-step.js";

/** Adds `called` and `shown` to an entry that is about to be committed. */
export function describeCall(
  entry: StepEntry | EmitEntry,
  outcome: Pick<Outcome, "step" | "snapshot">,
  calls: CalledGraphs,
): void {
  const { step } = outcome;
  if (entry.type === "step" && opensCall(entry)) {
    const called = defined<NonNullable<StepEntry["called"]>>({
      within: stepsAround(step),
      toolCallId: toolCallIdAt(step.parent!),
      isTold: toldWhole.has(step.plan) || undefined,
    });
    Object.assign(entry, { called });
  }
  const state = calledStateAfter(outcome);
  const updates = writesOf(entry).filter(({ of, kind }) => of === "reducer" && kind === "update");
  if (!state && updates.length === 0) return;
  const shown = calls.correction(entry, (folded) => state ?? reduced(folded, step, updates));
  if (shown) Object.assign(entry, { shown });
}

/** As in any live state, the updates of parallel branches are folded in the order in which they come. */
function reduced(state: Values, step: StepView, updates: readonly StoredWrite[]): Values {
  let outermost = step;
  while (outermost.parent!.calls.length === step.calls.length) outermost = outermost.parent!;
  const next = { ...state };
  for (const { name, value } of updates) {
    const rules = outermost.plan.shape.byName.get(name)?.rules;
    try {
      if (rules?.kind === "reducer") next[name] = rules.apply(next[name], value);
    } catch {
      // A reducer may refuse this order, which no branch has.
    }
  }
  return next;
}
