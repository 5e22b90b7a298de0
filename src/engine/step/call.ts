import { timeoutAround } from "../model/deadlines.js";
import type { WaitListener } from "../model/middleware.js";
import type { Step } from "../model/step.js";
import type { Deadline } from "../rx/deadline.js";
import { Waits } from "./waits.js";

const FINISHED = Symbol("finished");
const CANCELLED = Symbol("cancelled");

/** One call of user code. Most calls use little of it, so each part is made when first asked for. */
export class Call {
  /** How it has ended: one of the two symbols, or the timeout that stopped it. */
  private ending: unknown = undefined;
  private controller: AbortController | undefined = undefined;
  private waiting: Waits | undefined = undefined;

  constructor(
    readonly step: Step,
    protected readonly deadline?: Deadline,
    private readonly listener?: WaitListener,
  ) {}

  get hasEnded(): boolean {
    return this.ending !== undefined;
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    this.abortIfAbandoned();
    return this.controller.signal;
  }

  get waits(): Waits {
    return (this.waiting ??= new Waits(this.step, this.deadline, this.listener));
  }

  finish(): void {
    if (!this.ending) this.end(FINISHED);
  }

  /** Unless it has finished, its signal aborts: with the timeout that stops it, if one does. */
  abandon(timeout?: unknown): void {
    if (this.ending) return;
    this.end(timeout ?? timeoutAround(this.step.scope, this.deadline) ?? CANCELLED);
  }

  private end(ending: unknown): void {
    this.ending = ending;
    this.waiting?.end();
    this.abortIfAbandoned();
  }

  private abortIfAbandoned(): void {
    const { ending, controller } = this;
    if (ending && ending !== FINISHED) controller?.abort(ending === CANCELLED ? undefined : ending);
  }
}
