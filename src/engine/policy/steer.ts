import {
  EMPTY,
  concat,
  defer,
  identity,
  ignoreElements,
  type MonoTypeOperatorFunction,
} from "rxjs";
import { isSubgraph, type Plan } from "../../plan/plan.js";
import type { Author } from "../../state/field.js";
import { foldShared, isDeclaredThroughout, type Snapshot } from "../../state/snapshot.js";
import { parseDelta } from "../../state/write.js";
import { toNodeError } from "../model/failures.js";
import type { Intake, Past } from "../model/port.js";
import type { Step } from "../model/step.js";
import { callIn } from "../rx/async-context.js";

const steerable = new WeakMap<Plan, boolean>();

/** Whether a graph, or a subgraph in it, has a node that takes inputs. */
export function isSteerable(plan: Plan): boolean {
  if (!steerable.has(plan)) {
    const takes = plan.planNodes.some(
      ({ settings, body }) => settings.steerable || (isSubgraph(body) && isSteerable(body)),
    );
    steerable.set(plan, takes);
  }
  return steerable.get(plan)!;
}

/**
 * Before a step's work first starts, its branch gets the inputs that have joined the run. A steerable
 * node lets in those that wait, too. A step that starts over keeps the state that it had.
 */
export function steer<T>(step: Step, past: Past = {}): MonoTypeOperatorFunction<T> {
  const { attempt = 1, recovery, steered } = past;
  let hasStarted = attempt > 1 || recovery !== undefined || step.calls.length > 0;
  // A compensation sees the state of the step that it undoes.
  if (step.compensates) return identity;
  return (work$) =>
    defer(() => {
      if (hasStarted || step.child) return work$;
      hasStarted = true;
      const { steering } = step.run;
      const isOpen = steering && steered === undefined && takesInputs(step);
      const taken$ = isOpen ? steering(step, intakeAt(step)) : EMPTY;
      const start$ = defer(() => {
        catchUp(step, steered);
        return work$;
      });
      return concat(taken$.pipe(ignoreElements()), start$);
    });
}

/** Gives a step that has written nothing the run's first `count` inputs, or else all. */
export function catchUp(step: Step, count?: number): void {
  if (!giveInputs(step, count)) return;
  for (const interceptor of step.run.interceptors)
    interceptor.caughtUp?.(step, step.arrival.steered);
}

/** The same, but no interceptor hears of it. False if the step had them already. */
export function giveInputs(step: Step, count = Infinity): boolean {
  const { steers } = step.run;
  const upTo = Math.min(count, steers?.count ?? 0);
  if (!steers || step.calls.length > 0 || step.arrival.steered >= upTo) return false;
  try {
    step.branch.snapshot = steers.caughtUp(step.arrival, upTo);
  } catch (error) {
    throw toNodeError(error, "An input that joined the run before", step);
  }
  step.amend((newest) => steers.caughtUp(newest, upTo));
  return true;
}

function takesInputs(step: Step): boolean {
  const { steerable = false } = step.node.settings;
  if (typeof steerable === "boolean") return steerable;
  try {
    return Boolean(callIn(step.scope.asyncContext, steerable, step.arrival.state));
  } catch (error) {
    throw toNodeError(error, "The steerable option of", step);
  }
}

function intakeAt({ run, arrival }: Step): Intake {
  // Kept from one input to the next, so that many cost no more each than one.
  let snapshot = arrival;
  return {
    check(input) {
      try {
        snapshot = run.steers!.caughtUp(snapshot);
        return writesOf(input, snapshot, run.author);
      } catch {
        // A bad input stays in line, and fails its own run later. This one goes on.
        return undefined;
      }
    },
    join: (writes, id) => run.join(writes, id),
  };
}

/** Throws if the state refuses the input. Nothing if the step's graph lacks one of its fields. */
function writesOf(input: unknown, snapshot: Snapshot, author: Author) {
  let outermost = snapshot;
  while (outermost.outer) outermost = outermost.outer;
  const writes = parseDelta(outermost.frame.shape, input, author, outermost.state);
  if (!writes.every(({ name }) => isDeclaredThroughout(snapshot, name))) return undefined;
  // Only to see whether a reducer throws.
  foldShared(snapshot, writes);
  return writes;
}
