import {
  AsyncSubject,
  Observable,
  catchError,
  defer,
  mergeMap,
  of,
  throwError,
  type MonoTypeOperatorFunction,
  type Subscriber,
  type Subscription,
} from "rxjs";
import type { Branch } from "../../engine/model/branch.js";
import type { Scope } from "../../engine/run/scope.js";
import type { EffectResult, Seam } from "../../engine/model/port.js";
import { emitAndComplete } from "../../engine/rx/sources.js";
import { keyText } from "../../engine/model/step-key.js";
import type { Step } from "../../engine/step/step.js";
import { isSubgraph } from "../../plan/plan.js";
import { GraphError } from "../../shared/graph-error.js";
import type { FieldChange } from "../../state/reshape.js";
import { messageOf, quote } from "../../shared/wording.js";
import type { Entry, ForkEntry, MergeEntry, StepEntry } from "../format/entries.js";
import { mismatch } from "../errors.js";
import { fitting, restoreExits, restoreWork } from "./restore-step.js";

/** A step that the engine has reached, and that waits for its entry or for the replay's end. */
interface HeldStep {
  readonly step: Step;
  readonly work$: Observable<Step>;
  readonly route: MonoTypeOperatorFunction<Step>;
  readonly subscriber: Subscriber<Step>;
  /** A subgraph's work does run, so that its steps are reached in turn. */
  pass?: { readonly result$: AsyncSubject<Step>; readonly subscription: Subscription } | undefined;
  fork?: ForkEntry;
}

interface HeldMerge {
  readonly scope: Scope;
  readonly branch: Branch;
  readonly decide: () => readonly FieldChange[];
  readonly subscriber: Subscriber<readonly FieldChange[]>;
}

/** The seam of a stored run: it supplies the journal's outcomes in order, then yields to a live one. */
export class Replay implements Seam {
  private readonly steps = new Map<string, HeldStep>();
  private readonly merges = new Map<string, HeldMerge>();
  private readonly ended$ = new AsyncSubject<true>();
  private live: Seam | undefined;

  /** Lets the engine go as far as the entry takes it. Gives the step that the entry is about. */
  apply(entry: Entry): Step | undefined {
    try {
      if (entry.type === "merge") return void this.supplyMerge(entry);
      if (entry.type === "step") return this.supplyStep(entry);
      if (!("node" in entry)) return undefined;
      const held = this.held(entry);
      if (entry.type === "fork") held.fork = entry;
      else if (entry.type === "discard") leaveSubgraph(held);
      return held.step;
    } catch (error) {
      if (error instanceof GraphError && error.code === "GRAPH_MISMATCH") throw error;
      throw mismatch(`what it wrote can no longer be folded in (${messageOf(error)}).`, {
        cause: error,
      });
    }
  }

  /** A step that has been reached and not yet supplied. */
  stepOf(stepId: string): Step | undefined {
    return this.steps.get(stepId)?.step;
  }

  /** Everything that the journal left unfinished now goes to `live`, as does all that follows. */
  handOver(live: Seam): void {
    this.live = live;
    for (const { scope, branch, decide, subscriber } of [...this.merges.values()]) {
      if (!subscriber.closed) live.merge(scope, branch, decide).subscribe(subscriber);
    }
    for (const held of [...this.steps.values()]) {
      const { step, route, subscriber } = held;
      if (!subscriber.closed) live.step(step, unfinishedWork$(held), route).subscribe(subscriber);
    }
    this.ended$.next(true);
    this.ended$.complete();
  }

  step(
    step: Step,
    work$: Observable<Step>,
    route: MonoTypeOperatorFunction<Step>,
  ): Observable<Step> {
    if (this.live) return this.live.step(step, work$, route);
    return new Observable((subscriber) => {
      const held: HeldStep = { step, work$, route, subscriber };
      this.steps.set(step.id, held);
      return () => {
        this.steps.delete(step.id);
        held.pass?.subscription.unsubscribe();
      };
    });
  }

  merge(
    scope: Scope,
    branch: Branch,
    decide: () => readonly FieldChange[],
  ): Observable<readonly FieldChange[]> {
    if (this.live) return this.live.merge(scope, branch, decide);
    return new Observable((subscriber) => {
      const id = keyText(branch.key);
      this.merges.set(id, { scope, branch, decide, subscriber });
      return () => this.merges.delete(id);
    });
  }

  /** A failure waits, since the journal may yet say what `retry` or `onError` made of it. */
  subgraph<T>(pass$: Observable<T>): Observable<T> {
    if (this.live) return pass$;
    return pass$.pipe(
      catchError((error: unknown) => this.ended$.pipe(mergeMap(() => throwError(() => error)))),
    );
  }

  discard(step: Step, error: unknown, retryDelay?: number): void {
    this.live?.discard(step, error, retryDelay);
  }

  answer(id: string): { readonly value: unknown } | undefined {
    return this.live!.answer(id);
  }

  interrupt(step: Step, id: string, value: unknown): void {
    this.live!.interrupt(step, id, value);
  }

  once(step: Step, key: string, effect: () => Promise<EffectResult>): Promise<EffectResult> {
    return this.live!.once(step, key, effect);
  }

  private held({ step, node }: { step: string; node: string }): HeldStep {
    const held = this.steps.get(step);
    if (held) return held;
    throw mismatch(`it does not lead to the step of node ${quote(node)} that was recorded.`, {
      node,
    });
  }

  private supplyStep(entry: StepEntry): Step {
    if (entry.parent) enterSubgraph(this.held({ step: entry.parent, node: entry.path!.at(-1)! }));
    const { step, subscriber, pass } = this.held(entry);
    if (entry.nested && (!pass || step.child)) {
      const { node } = entry;
      throw mismatch(`subgraph ${quote(node)} had finished, and now has more to do.`, { node });
    }
    restoreWork(step, entry);
    step.exits = restoreExits(step, entry);
    emitAndComplete(subscriber, step);
    return step;
  }

  private supplyMerge({ step, node, verdicts }: MergeEntry): void {
    const held = this.merges.get(step);
    if (!held)
      throw mismatch(`it does not lead to the merge strategy of ${quote(node)}.`, { node });
    const { scope, branch, subscriber } = held;
    emitAndComplete(subscriber, fitting({ scope, node: branch.edge!.group.node }, verdicts));
  }
}

function enterSubgraph(held: HeldStep): void {
  const { step, work$ } = held;
  const node = step.node.name;
  if (!isSubgraph(step.node.body))
    throw mismatch(`${quote(node)} is no longer a subgraph.`, { node });
  if (held.pass) return;
  step.wasAdmitted = true;
  const result$ = new AsyncSubject<Step>();
  held.pass = { result$, subscription: work$.subscribe(result$) };
}

function leaveSubgraph(held: HeldStep): void {
  if (!held.pass) return;
  held.pass.subscription.unsubscribe();
  held.pass = undefined;
  held.step.wasAdmitted = false;
  held.step.discardAttempt();
}

function unfinishedWork$({ step, work$, pass, fork }: HeldStep): Observable<Step> {
  if (!fork) return pass?.result$ ?? work$;
  return defer(() => {
    restoreWork(step, fork);
    return of(step);
  });
}
