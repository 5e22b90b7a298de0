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
    if (!this.controller) {
      this.controller = new AbortController();
      this.watchForEnd?.();
    }
    this.abortIfAbandoned();
    return this.controller.signal;
  }

  get waits(): Waits {
    if (!this.waiting) {
      this.waiting = new Waits(this.step, this.deadline, this.listener);
      this.watchForEnd?.();
    }
    return this.waiting;
  }

  /** Is called when a part has been made that must hear of the call's end. */
  protected watchForEnd?(): void;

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
