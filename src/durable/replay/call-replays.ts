import { Observable } from "rxjs";
import type {
  Interceptor,
  Outcome,
  Past,
  Position,
  RunHandle,
  StepView,
} from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { FieldChange } from "../../state/reshape.js";
import { Replay } from "./replay.js";

/**
 * Hands each step to the replay that it belongs to. A graph in `ctx.call` is known only once its
 * caller runs, so its entries are set aside until then, and get a replay of their own.
 */
export class CallReplays implements Interceptor {
  private readonly byCall = new Map<string | undefined, Replay>();

  constructor(
    private readonly plan: Plan,
    private readonly run: () => RunHandle,
    outermost: Replay,
  ) {
    this.byCall.set(undefined, outermost);
  }

  step(step: StepView, next: (past?: Past) => Observable<Outcome>): Observable<Outcome> {
    return this.replayAt(step)?.step(step, next) ?? next();
  }

  merge(
    join: Position,
    next: () => Observable<readonly FieldChange[]>,
  ): Observable<readonly FieldChange[]> {
    return this.replayAt(join)?.merge(join, next) ?? next();
  }

  isReplaying(calls: readonly string[]): boolean {
    return this.byCall.get(calls.at(-1))?.isUnderWay ?? false;
  }

  discard(step: StepView): void {
    this.replayAt(step)?.calls.forgetCalls(step);
  }

  call(caller: StepView, id: string, next: () => Observable<Values>): Observable<Values> {
    const entries = this.replayAt(caller)?.calls.takeCall(caller, id);
    if (!entries) return next();
    return new Observable((subscriber) => {
      const replay = new Replay(this.plan, this.run, caller, id);
      this.byCall.set(id, replay);
      subscriber.add(() => this.byCall.delete(id));
      next().subscribe(subscriber);
      this.run().betweenTasks(() => {
        try {
          for (const entry of entries) if (!subscriber.closed) replay.apply(entry);
        } catch (error) {
          return this.run().abandon(error as GraphError);
        }
        replay.goLive();
      });
    });
  }

  private replayAt({ calls }: Position): Replay | undefined {
    return this.byCall.get(calls.at(-1));
  }
}
