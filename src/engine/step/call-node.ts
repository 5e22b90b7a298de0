import { Observable, takeWhile, type Subscriber } from "rxjs";
import type { UserFunction } from "../../plan/plan.js";
import { isPromiseLike, type Values } from "../../shared/plain.js";
import { sealNewParts } from "../../state/seal.js";
import { requireFields } from "../../state/write.js";
import { Call } from "./call.js";
import type { Deadline } from "../rx/deadline.js";
import { toNodeError } from "../model/failures.js";
import { eachDeadline } from "../policy/limit-time.js";
import { Trampoline } from "../rx/trampoline.js";
import type { Run } from "../run/run.js";
import {
  contain$,
  emitAndComplete,
  isAsyncIterable,
  isStream,
  iterate$,
  whenSettled,
  type Receiver,
} from "../rx/sources.js";
import { StepContext } from "./step-context.js";
import type { Step } from "./step.js";

/** The state that a node sees: its branch's, through its `input` option. */
export function viewOf(step: Step): Values {
  const { state } = step.branch.snapshot;
  const { input } = step.node.settings;
  try {
    return input ? sealNewParts(requireFields(input(state))) : state;
  } catch (error) {
    throw toNodeError(error, "The input option of", step);
  }
}

const expireIfDue = (deadline: Deadline) => deadline.expireIfDue();

/**
 * Calls user code once, and folds each delta that it gives into the step. Gives the step when the
 * code is done. `part` names the code in errors, where it is not the node itself.
 */
export const callNode$ = (step: Step, body: UserFunction, part = ""): Observable<Step> =>
  new Observable((subscriber) => callInTime(step, body, part, subscriber));

function callInTime(
  step: Step,
  body: UserFunction,
  part: string,
  subscriber: Subscriber<Step>,
): void {
  eachDeadline(step, expireIfDue);
  if (!subscriber.closed) new NodeCall(step, part, subscriber).start(body);
}

class NodeCall extends Call implements Receiver<unknown> {
  private readonly view: Values;

  constructor(
    step: Step,
    private readonly part: string,
    private readonly subscriber: Subscriber<Step>,
  ) {
    super(step);
    this.view = viewOf(step);
    subscriber.add(this);
  }

  get run(): Run {
    return this.step.run;
  }

  start(body: UserFunction): void {
    let result: unknown;
    try {
      result = body(this.view, new StepContext(this));
    } catch (error) {
      return this.fail(error);
    }
    // Listened to even if the step is over, or a late rejection would go unhandled.
    if (isPromiseLike(result)) whenSettled(result, this);
    else this.receive(result);
  }

  unsubscribe(): void {
    this.end("abandoned");
  }

  receive(result: unknown): void {
    if (this.subscriber.closed) return;
    if (isStream(result)) this.follow(contain$(result));
    else if (isAsyncIterable(result)) this.follow(iterate$(result, this.run));
    else {
      this.write(result);
      this.finish();
    }
  }

  private follow(deltas$: Observable<unknown>): void {
    const { step, subscriber } = this;
    // Whoever hears of one delta may feed the stream the next, which must wait its turn.
    const inOrder = new Trampoline();
    const take = (delta: unknown): boolean => {
      inOrder.push(() => this.write(delta));
      eachDeadline(step, expireIfDue);
      return !subscriber.closed;
    };
    subscriber.add(
      deltas$.pipe(takeWhile(take)).subscribe({
        error: (error) => inOrder.push(() => this.fail(error)),
        complete: () => inOrder.push(() => this.finish()),
      }),
    );
  }

  private write(delta: unknown): void {
    const { step, subscriber } = this;
    try {
      if (!subscriber.closed) step.write(step.parse(delta, this.view));
    } catch (error) {
      this.fail(error);
    }
  }

  private finish(): void {
    if (this.subscriber.closed) return;
    this.end("finished");
    emitAndComplete(this.subscriber, this.step);
  }

  fail(error: unknown): void {
    if (this.subscriber.closed) return;
    this.subscriber.error(toNodeError(error, this.part, this.step));
  }
}
