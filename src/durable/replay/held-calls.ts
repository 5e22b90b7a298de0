import { defer } from "rxjs";
import type { RunHandle, StepView } from "../../engine/index.js";
import { quote } from "../../shared/wording.js";
import { mismatch } from "../errors.js";
import type { Entry } from "../format/entries.js";
import type { HeldStep, Replayed } from "./held-step.js";
import { callerOf } from "./record-step.js";

/** Keeps the entries of the graphs that a replay's steps have called, until each step names its graph. */
export class HeldCalls {
  constructor(
    private readonly steps: Map<string, HeldStep>,
    private readonly run: () => RunHandle,
  ) {}

  /** What is written within a call leaves its caller's state as it is. */
  setAside(id: string, entry: Entry): Replayed {
    const callerId = callerOf(id);
    const held = this.steps.get(callerId);
    const called = "node" in entry ? `node ${quote(entry.node)}` : "a graph";
    if (!held) throw mismatch(`it does not lead to the step that called ${called}.`);
    if (entry.type === "debt") {
      held.owing ??= new Set();
      held.owing.add(id);
      this.run().undo.openCall(held.step, id);
    }
    held.calls ??= new Map();
    const { calls } = held;
    const entries = calls.get(id);
    // After a failure, the call may have begun anew.
    if (!entries || ("parent" in entry && entry.parent === callerId)) calls.set(id, [entry]);
    else entries.push(entry);
    return { step: held.step, snapshot: held.step.arrival };
  }

  /** The entries of a call that is unfinished. They serve only once. */
  takeCall(caller: Pick<StepView, "id">, id: string): Entry[] | undefined {
    const { calls, owing } = this.steps.get(caller.id) ?? {};
    const entries = calls?.get(id);
    calls?.delete(id);
    owing?.delete(id);
    return entries;
  }

  /** A new attempt starts its unfinished calls afresh, unless they have something to undo. */
  forgetCalls({ id }: StepView): void {
    const { calls, owing } = this.steps.get(id) ?? {};
    for (const call of calls?.keys() ?? []) if (!owing?.has(call)) calls!.delete(call);
  }

  closeCall(held: HeldStep, id: string, compensated?: readonly string[]): void {
    this.takeCall(held.step, id);
    if (held.subscriber.closed && !held.owing?.size) this.forget(held);
    this.run().undo.closeCall(held.step, id, compensated);
  }

  /** The replay has no more use for the step. */
  forget(held: HeldStep): void {
    if (this.steps.get(held.step.id) === held) this.steps.delete(held.step.id);
  }

  /** Runs a step that has been stopped again, for its calls that have something to undo. */
  summon({ step, owing = new Set(), next, past }: HeldStep): void {
    this.run().undo.summon(
      step,
      [...owing],
      defer(() => next(past)),
    );
  }
}
