import type { MonoTypeOperatorFunction, Observable } from "rxjs";
import type { FieldChange } from "../../state/reshape.js";
import type { Branch } from "./branch.js";
import type { Scope } from "../run/scope.js";
import type { Step } from "../step/step.js";

/** What `ctx.once` keeps. */
export interface EffectResult {
  readonly value: unknown;
  /** The interrupts that the effect waited for. A later attempt skips their numbers with it. */
  readonly interrupts: number;
}

/**
 * The one place where what user code decides can be recorded, or supplied in its stead. Each method
 * is handed the live way to an outcome, and may take it or not.
 */
export interface Seam {
  /** Gives the step once it has its writes, which `work$` makes, and its exits, which `route` does. */
  step(
    step: Step,
    work$: Observable<Step>,
    route: MonoTypeOperatorFunction<Step>,
  ): Observable<Step>;
  /** Gives the result of one pass through a step's subgraph. */
  subgraph?<T>(pass$: Observable<T>): Observable<T>;
  /** Gives what a merge strategy made of a join's inputs. */
  merge(
    scope: Scope,
    branch: Branch,
    decide: () => readonly FieldChange[],
  ): Observable<readonly FieldChange[]>;
  /** A step's attempt is void, and a retry or `onError` takes its place. */
  discard(step: Step, error: unknown, retryDelay?: number): void;
  /** The answer to an interrupt, if it has one already. */
  answer(id: string): { readonly value: unknown } | undefined;
  /** An interrupt has no answer. Its step waits for as long as this run lasts. */
  interrupt(step: Step, id: string, value: unknown): void;
  once(step: Step, key: string, effect: () => Promise<EffectResult>): Promise<EffectResult>;
}
