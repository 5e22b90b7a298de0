import { Subscription, defer, identity, noop, type MonoTypeOperatorFunction } from "rxjs";
import type { Plan } from "../../plan/plan.js";
import { deepCopy, deepEqual } from "../../shared/content.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { asGraphError, raise } from "../model/failures.js";
import type { PendingWait } from "./pending-wait.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { planOfCall, refusal } from "./wait-request.js";

interface GraphCall {
  readonly plan: Plan;
  readonly input: unknown;
  readonly pending: PendingWait;
  /** Says when the graph may start. */
  readonly around: MonoTypeOperatorFunction<Values>;
}

/**
 * The `ctx.call`s of one call of a node. To the node each is a wait, which the called graph's end
 * settles. So the step remembers its result, and the order in which it came.
 */
export class GraphCalls {
  /** Those that have not failed, by key. */
  private readonly made = new Map<string, GraphCall>();
  private readonly running = new Set<Subscription>();

  constructor(
    private readonly attempt: ParkableAttempt,
    private readonly addWait: (key: string) => PendingWait,
    private readonly onChange: () => void,
  ) {}

  get areRunning(): boolean {
    return this.running.size > 0;
  }

  call(
    key: string,
    graph: unknown,
    input: unknown,
    around: GraphCall["around"] = identity,
  ): Promise<unknown> {
    const { made } = this;
    const { step } = this.attempt;
    const plan = planOfCall(step, "call", key, graph);
    const known = made.get(key);
    if (known?.plan === plan && deepEqual(known.input, input)) return known.pending.promise;
    if (known) {
      throw refusal(
        step,
        `the key ${quote(key)} is that of two different calls. Give each its own.`,
      );
    }
    const id = `${step.id}:${key}`;
    const call = { plan, input: deepCopy(input), pending: this.addWait(key), around };
    call.pending.wait = { id, kind: "call", inRecovery: false };
    made.set(key, call);
    if (this.attempt.isParked) this.attempt.whenUnparked(noop);
    else this.start(key, call);
    return call.pending.promise;
  }

  /** Cancels those that are still running. */
  end(): void {
    for (const subscription of this.running) subscription.unsubscribe();
  }

  /** The node is unparked. Each graph goes on from where it was. */
  startAgain(): void {
    for (const [key, call] of this.made) this.start(key, call);
  }

  private start(key: string, { plan, input, pending, around }: GraphCall): void {
    const { running } = this;
    const { step, deadline } = this.attempt;
    const { run } = step;
    const { id } = pending.wait!;
    if (step.log.settled.has(id)) return;
    const subscription = new Subscription(() => running.delete(subscription));
    const stop = () => {
      subscription.unsubscribe();
      this.onChange();
    };
    running.add(subscription);
    // Batched, so that nothing runs before there is a subscription by which to stop it.
    run.trampoline.batch(() => {
      const result$ = around(defer(() => run.call$(step, { id, plan, input, deadline })));
      subscription.add(
        result$.subscribe({
          next: (state) => {
            const stored = run.waitHandler.endCall?.(step, id, state);
            step.log.settle(id, { byTime: false, value: state }, stored);
            stop();
          },
          error: (error) => {
            void run.waitHandler.endCall?.(step, id, undefined);
            pending.failure = raise(asGraphError(error));
            this.made.delete(key);
            stop();
          },
        }),
      );
    });
  }
}
