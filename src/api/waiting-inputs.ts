import { EMPTY, defer, tap, type MonoTypeOperatorFunction } from "rxjs";
import type { Steering } from "../engine/index.js";
import type { Start } from "./views.js";

/** The inputs of `graph.operator` that wait for a run: one of their own, or the one in flight. */
export class WaitingInputs<Arrival extends { readonly input: unknown }> {
  private readonly waiting = new Set<Arrival>();

  /** Put it before the `concatMap` in which the inputs wait. */
  readonly enter: MonoTypeOperatorFunction<Arrival> = tap((arrival) => this.waiting.add(arrival));

  /** It stops at the first input that cannot join, so the inputs keep their order. */
  private readonly steering: Steering = (_step, intake) => {
    // A copy, since a listener may answer an input with another.
    for (const arrival of [...this.waiting]) {
      const writes = intake.check(arrival.input);
      if (!writes) break;
      this.waiting.delete(arrival);
      intake.join(writes);
    }
    return EMPTY;
  };

  /** The same run, open to those that wait. */
  steered(start: Start): Start {
    return (hooks) => start({ ...hooks, steering: this.steering });
  }

  /** An input's own run, unless an earlier run has taken it. */
  unlessTaken<T>(arrival: Arrival): MonoTypeOperatorFunction<T> {
    return (run$) => defer(() => (this.waiting.delete(arrival) ? run$ : EMPTY));
  }
}
