import { NEVER, Observable, concatMap, defer, finalize, type MonoTypeOperatorFunction } from "rxjs";
import type { Branch } from "../../engine/model/branch.js";
import { suspendDeadlines } from "../../engine/policy/limit-time.js";
import type { Run } from "../../engine/run/run.js";
import type { Scope } from "../../engine/run/scope.js";
import type { EffectResult, Seam } from "../../engine/model/port.js";
import { emitAndComplete } from "../../engine/rx/sources.js";
import { keyText } from "../../engine/model/step-key.js";
import type { Step } from "../../engine/step/step.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { FieldChange } from "../../state/reshape.js";
import type { Activity } from "../session/activity.js";
import { encodeChecked, type Owner } from "../format/encode-checked.js";
import {
  defined,
  type DiscardEntry,
  type Entry,
  type InterruptEntry,
  type StepEntry,
} from "../format/entries.js";
import { breakpointId, type JournalIndex } from "../journal/journal-index.js";
import type { LiveEvents } from "./live-events.js";
import {
  decisionsOf,
  ownerAt,
  partOf,
  partsOf,
  placeOf,
  stepsAround,
  withKinds,
} from "./record-step.js";
import { storeError } from "../format/stored-error.js";

interface Parts {
  readonly run: Run;
  readonly ledger: JournalIndex;
  readonly activity: Activity;
  readonly events: LiveEvents;
  readonly append: (text: string) => Promise<void>;
  readonly pauseBefore: readonly string[];
  readonly maxStepBytes: number;
  readonly threadLength: number | undefined;
}

/** The seam of a live durable run: nothing that user code decides takes effect before it is stored. */
export class Recorder implements Seam {
  /** The steps whose present attempt has entered its subgraph in this process. */
  private readonly entered = new WeakSet<Step>();

  constructor(private readonly parts: Parts) {}

  step(
    step: Step,
    work$: Observable<Step>,
    route: MonoTypeOperatorFunction<Step>,
  ): Observable<Step> {
    const { activity, events } = this.parts;
    const live$ = work$.pipe(
      route,
      concatMap(() => {
        const entry = this.entryOf(step);
        const owner = () => ownerAt(step, "What was written at", partsOf(entry));
        return this.commit$(entry, owner, step, () => events.committed(step));
      }),
    );
    return defer(() => {
      if (step.scope.parent) this.entered.add(step.scope.parent);
      activity.enter(step);
      if (this.sleeps(step)) return asleep$(step);
      return activity.holdsBack(step) ? NEVER : live$;
    }).pipe(finalize(() => activity.leave(step)));
  }

  merge(
    scope: Scope,
    branch: Branch,
    decide: () => readonly FieldChange[],
  ): Observable<readonly FieldChange[]> {
    return defer(() => {
      const { node } = branch.edge!.group;
      const verdicts = withKinds(scope.plan.shape, decide());
      const entry = {
        type: "merge",
        step: keyText(branch.key),
        node: node.name,
        verdicts,
      } as const;
      const owner = () => ownerAt({ scope, node }, "The merged state of", verdicts.map(partOf));
      return this.commit$(entry, owner, verdicts);
    });
  }

  discard(step: Step, error: unknown, delay?: number): void {
    this.entered.delete(step);
    step.wasAdmitted = false;
    this.parts.activity.forgetQuestions(step);
    const entry = defined<DiscardEntry>({
      type: "discard",
      ...this.stamp(step),
      error: storeError(error),
      delay,
    });
    this.parts.ledger.add(entry);
    this.commit(entry, () => ownerAt(step, "The error of", []));
  }

  answer(id: string): { readonly value: unknown } | undefined {
    const { answers } = this.parts.ledger;
    return answers.has(id) ? { value: answers.get(id) } : undefined;
  }

  interrupt(step: Step, id: string, value: unknown): void {
    this.parts.activity.ask(step, { id, node: step.node.name, value });
    const entry = defined<InterruptEntry>({
      type: "interrupt",
      ...this.stamp(step),
      id,
      value,
      within: stepsAround(step),
    });
    this.commit(entry, () => ownerAt(step, "The interrupt of", [["value", value]]));
  }

  async once(step: Step, key: string, effect: () => Promise<EffectResult>): Promise<EffectResult> {
    const { ledger, activity } = this.parts;
    const known = ledger.kept(step.id, key);
    if (known) return known;
    return activity.whileEffect(step, async () => {
      const kept = await effect();
      const owner = () => ownerAt(step, "The result of once() in", [[key, kept.value]]);
      ledger.keep(step.id, key, kept);
      await new Promise<void>((resolve) =>
        this.commit({ type: "once", step: step.id, key, ...kept }, owner, resolve),
      );
      return kept;
    });
  }

  /** Whether the step waits for an answer before it starts: to an earlier question, or a breakpoint. */
  private sleeps(step: Step): boolean {
    const { ledger, activity, run, pauseBefore } = this.parts;
    const open = ledger.waitsFor(step.id);
    const breakpoint = breakpointId(step.id);
    const isAtBreakpoint =
      pauseBefore.includes(step.node.name) &&
      !step.wasAdmitted &&
      !ledger.isCommitted(step.id) &&
      !ledger.answers.has(breakpoint);
    if (open.length === 0 && !isAtBreakpoint) return false;

    step.isPaused = true;
    for (const { id, value } of open.length > 0 ? open : [{ id: breakpoint, value: undefined }]) {
      if (open.length > 0) activity.ask(step, { id, node: step.node.name, value });
      else this.interrupt(step, id, value);
      run.report?.(step, { type: "interrupt", id, value });
    }
    return true;
  }

  private stamp(step: Step) {
    const at = Date.now();
    return { ...placeOf(step, this.parts.events.startOf(step) ?? at), at };
  }

  private entryOf(step: Step): StepEntry {
    const { body } = step.node;
    return defined<StepEntry>({
      type: "step",
      ...this.stamp(step),
      ...decisionsOf(step),
      nested: step.wasAdmitted || this.entered.has(step) || undefined,
      thread: body || step.scope.parent ? undefined : this.parts.threadLength,
    });
  }

  /** Gives `value` once the entry is stored. */
  private commit$<T>(
    entry: Entry,
    owner: () => Owner,
    value: T,
    first?: () => void,
  ): Observable<T> {
    return new Observable((subscriber) =>
      this.commit(entry, owner, () =>
        this.parts.run.queue.pushAfterAwait(() => {
          first?.();
          emitAndComplete(subscriber, value);
        }),
      ),
    );
  }

  /** What cannot be stored fails the whole run: no retry may repeat work that was done. */
  private commit(entry: Entry, owner: () => Owner, then?: () => void): void {
    const { run, activity, append, maxStepBytes } = this.parts;
    const fail = (error: unknown) => run.root.fail(error as GraphError);
    try {
      activity.whileCommitting(append(encodeChecked(entry, maxStepBytes, owner)).then(then, fail));
    } catch (error) {
      fail(error);
    }
  }
}

/** The subgraphs around a step that waits for a person do not time out meanwhile. */
const asleep$ = (step: Step): Observable<never> => new Observable(() => suspendDeadlines(step));
