import { Subject, Subscription, type AsyncSubject } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { Scope } from "./scope.js";
import type { Step } from "./step.js";

/** What a step with `compensate` may have done. */
export class Debt {
  /** To its step's outcome. It can outlast the pass that the step is in. */
  readonly subscription = new Subscription();
  /** Whether its node has been called. Before that, there is nothing to undo. */
  hasBegun = false;
  /** Whether a call of its node is under way, or was when its process died. */
  isAtWork = false;
  /** Whether it has begun a `once`. */
  hasEffect = false;
  /** Those that have not ended. One that is disowned has stopped at a wait, and never will. */
  readonly effects = new Map<Promise<unknown>, { readonly isDisowned: boolean }>();
  /** Its branch after its node's work, once that is done. */
  result: (() => Snapshot) | undefined = undefined;
  /** Present if the step has failed for good, or can never end. */
  failure: { readonly error: unknown } | undefined = undefined;

  constructor(readonly step: Step) {}

  /** Whether it is to be compensated, even if it goes no further. */
  get isOwed(): boolean {
    return this.hasEffect || this.result !== undefined || !!this.step.stream?.emitted;
  }
}

/** What there is to undo within one pass, or within one step. */
export class Book {
  /** The steps that have begun, and have neither finished nor been dropped. */
  readonly open = new Set<Debt>();
  /** The steps to compensate, by their id, in the order in which they ended. */
  readonly owed = new Map<string, Debt>();
  /** The passes within it that are being rolled back. */
  readonly rollbacks = new Set<Book>();
  /** The ids of the unfinished `ctx.call`s within it, in which a step has begun. */
  readonly calls = new Set<string>();
  /** Of a called graph: the ids of its steps that have been compensated. */
  readonly compensated: string[] = [];
  readonly changed$ = new Subject<void>();
  /** Why the pass has stopped. */
  error: GraphError | undefined = undefined;
  /** Present once the pass has stopped. Gives a value when nothing is left to undo. */
  undone$: AsyncSubject<void> | undefined = undefined;
  /** Whether it is settled that the pass is rolled back by itself, and not with the one around it. */
  isAnnounced = false;
  isUndone = false;

  /** Whether a rollback may have a step to compensate. */
  get hasDebts(): boolean {
    if (this.owed.size > 0 || this.calls.size > 0) return true;
    for (const debt of this.open) if (debt.isOwed || debt.isAtWork) return true;
    return [...this.rollbacks].some(({ isAnnounced }) => isAnnounced);
  }
}

/** A pass, and the steps and passes around it, from the inside out. */
export function* outwardsFrom(innermost: Scope): Generator<Scope | Step> {
  for (let scope: Scope | undefined = innermost; scope; scope = scope.parent?.scope) {
    yield scope;
    if (scope.parent) yield scope.parent as Step;
  }
}

/** The passes whose failure undoes a step. A called graph answers for its own steps alone. */
export function* passesAround({ scope: innermost }: Step): Generator<Scope> {
  for (let scope: Scope | undefined = innermost; scope; scope = scope.parent?.scope) {
    yield scope;
    if (scope.callId) return;
  }
}
