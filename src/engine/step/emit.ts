import { endWith, ignoreElements, tap } from "rxjs";
import { fold, type Snapshot } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";
import { Branch, levelOf } from "../model/branch.js";
import { toNodeError } from "../model/failures.js";
import type { Work } from "../model/port.js";
import type { Remembered } from "../model/remembered.js";
import { stir } from "../model/step-key.js";
import { Step } from "../model/step.js";
import { partOf, type Fold } from "./call-node.js";
import { noWork, parseWrites, reportDelta, showSent } from "./writes.js";

/** With `each`, a delta leaves at once as a branch of its own, and the step itself writes nothing. */
export const INTO_BRANCHES: Fold<Work<Step>> = {
  stream: (step, deltas$) =>
    deltas$.pipe(
      tap((delta) => emit(step, delta)),
      ignoreElements(),
      endWith(noWork(step)),
    ),
  one(step, delta) {
    emit(step, delta);
    return noWork(step);
  },
};

function emit(step: Step, delta: unknown): void {
  if (delta === undefined || delta === null) return;
  const { arrival, view, run } = step;
  let writes: readonly Write[];
  let emission: Step;
  try {
    writes = parseWrites(step, arrival, delta, view);
    emission = branchOff(step, fold(arrival, writes)).inherit(step.notebook?.take());
  } catch (error) {
    throw toNodeError(error, partOf(step), step);
  }
  for (const interceptor of run.interceptors) interceptor.emit?.(emission, writes);
  showSent(step, emission.arrival, writes);
  reportDelta(step, writes);
  step.stream!.route(emission);
}

/** Emits what an earlier process did. */
export const emitAgain = (
  step: Step,
  writes: readonly Write[],
  remembered?: readonly Remembered[],
): void => step.stream!.route(branchOff(step, fold(step.arrival, writes)).inherit(remembered));

/** The step that only routes the next delta, on a new branch. */
function branchOff(emitter: Step, snapshot: Snapshot): Step {
  const { branch, scope, node } = emitter;
  const list = emitter.stream!;
  const index = list.emitted++;
  const item = { parent: branch.item, index, level: levelOf(branch.item) + 1, list };
  // The emitter stands where its next delta will, so that ranking the forks keeps their order.
  const parent = index > 0 && branch.fork === list.nextFork ? branch.fork!.parent : branch.fork;
  const level = levelOf(parent) + 1;
  list.nextFork = { parent, index: index + 1, level };
  branch.fork = list.nextFork;

  const key = stir(stir(branch.key, -2), index);
  const own = new Branch(snapshot, branch.edge, key, branch.depth, { parent, index, level }, item);
  scope.live.add(own, node);
  return new Step(scope, node, own).asEmission({ emitter, index });
}
