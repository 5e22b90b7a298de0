import { BadWrite } from "../../state/bad-write.js";
import type { Values } from "../../shared/plain.js";
import { checkForParent } from "../../state/shared-field.js";
import { fold, type Snapshot } from "../../state/snapshot.js";
import { deltaOf, parseDelta, type Write } from "../../state/write.js";
import { toNodeError } from "../model/failures.js";
import type { Work } from "../model/port.js";
import type { Step } from "../model/step.js";
import { partOf } from "./call-node.js";
import { refuseReusedId } from "./reused-id.js";

export const noWork = (step: Step, snapshot = step.arrival, isNested = false): Work<Step> => ({
  step,
  snapshot,
  deltas: undefined,
  isNested,
});

/** The work with one more delta, which is checked. */
export function foldDelta(work: Work<Step>, delta: unknown): Work<Step> {
  const { step, snapshot } = work;
  if (delta === undefined) return work;
  const { view } = step;
  try {
    return foldWrites(work, parseWrites(step, snapshot, delta, view));
  } catch (error) {
    throw toNodeError(error, partOf(step), step);
  }
}

export function foldWrites(work: Work<Step>, writes: readonly Write[]): Work<Step> {
  if (writes.length === 0) return work;
  const { step, isNested } = work;
  const deltas = { writes, earlier: step.run.keepsDeltas ? work.deltas : undefined };
  return { step, snapshot: fold(work.snapshot, writes), deltas, isNested };
}

/** Tells the run, and whoever watches it, how far a step's work has come. */
export function publish(work: Work<Step>): Work<Step> {
  const { step, snapshot, deltas } = work;
  if (snapshot === step.latest) return work;
  const { run } = step;
  const { writes } = deltas!;
  const before = step.latest;
  step.reach(snapshot);
  run.compactIfDue();
  if (run.liveState) step.scope.liveState?.add(snapshot, writes, before);
  for (const interceptor of run.interceptors) interceptor.write?.(step, writes);
  if (run.report) reportDelta(step, writes);
  return work;
}

/** A step has ended well. Throws its failure if a memory refuses what it has remembered. */
export function addRemembered(step: Step): void {
  const { remembered } = step;
  if (remembered) step.run.memories.add?.(step, remembered);
}

export function reportDelta(step: Step, writes: readonly Write[]): void {
  step.run.report?.(step, {
    type: "delta",
    delta: deltaOf(writes, (name) => step.plan.shape.byName.get(name)?.rules.kind),
  });
}

/** Adds to the live state what an item is sent with, apart from its local fields. */
export function showSent({ scope }: Step, snapshot: Snapshot, sent: readonly Write[] = []): void {
  const { byName } = scope.plan.shape;
  scope.liveState?.add(
    snapshot,
    sent.filter(({ name }) => byName.get(name)!.rules.kind !== "local"),
  );
}

/** Checks a delta for `snapshot`, which the node or its router made from the state `received`. */
export function parseWrites(
  step: Step,
  snapshot: Snapshot,
  delta: unknown,
  received: Values,
): readonly Write[] {
  const { node, run } = step;
  const author = { node: node.body ? node.name : null, newId: run.author.newId };
  const writes = parseDelta(snapshot.frame.shape, delta, author, snapshot.state, received);
  if (step.hasRead("stepId")) for (const write of writes) refuseReusedId(step, write);
  if (snapshot.outer) for (const write of writes) checkForParents(snapshot, write);
  return writes;
}

/** A parent may declare a shared field with another schema or reducer than its subgraph does. */
function checkForParents(snapshot: Snapshot, write: Write): void {
  const { name } = write;
  const { rules } = snapshot.frame.shape.byName.get(name)!;
  for (let inner = snapshot; inner.outer && inner.frame.exported?.has(name); inner = inner.outer) {
    const theirs = inner.outer.frame.shape.byName.get(name)!.rules;
    try {
      checkForParent(rules, theirs, write, snapshot.state[name]);
    } catch (error) {
      throw BadWrite.under(name, error);
    }
  }
}
