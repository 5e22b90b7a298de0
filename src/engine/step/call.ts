import { asyncScheduler } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import { timeoutAround } from "../model/deadlines.js";
import { timeOf } from "../model/inbox.js";
import type { WaitListener } from "../model/middleware.js";
import type { StepView } from "../model/port.js";
import type { Remembered } from "../model/remembered.js";
import type { Step } from "../model/step.js";
import type { Survivor } from "../model/survivors.js";
import type { Deadline } from "../rx/deadline.js";
import { CallMemories } from "./call-memories.js";
import type { Effects } from "./once.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { Waits } from "./waits.js";

const FINISHED = Symbol("finished");
const CANCELLED = Symbol("cancelled");

/** What a call keeps while it is parked. */
interface Parked {
  /** How the step stood when the call was parked. */
  readonly mark: string;
  /** What the call has done since, to be carried out when it is unparked. */
  readonly backlog: (() => void)[];
  /** When it first did something. */
  wentOnAt?: number;
}

/** The parked calls of the steps that waited for a called graph when their run paused. */
const parkedCallers = new WeakMap<Step, Call>();

/**
 * One call of user code. Most calls use little of it, so each part is made when first asked for.
 *
 * No promise tells whether a node that awaits a wait has other work under way. So the engine does not
 * end a parked call, but only lets go of it. One that merely waits is then garbage. One that works is
 * kept alive by its own I/O, and asks to be unparked when it has something to show.
 */
export class Call implements ParkableAttempt, Survivor {
  /** How it has ended: one of the two symbols, or the timeout that stopped it. */
  private ending: unknown = undefined;
  private controller: AbortController | undefined = undefined;
  private waiting: Waits | undefined = undefined;
  private remembering: CallMemories | undefined = undefined;
  private parked: Parked | undefined = undefined;
  private hasBeenParked = false;

  constructor(
    public step: Step,
    public deadline: Deadline | undefined = undefined,
    public listener: WaitListener | undefined = undefined,
  ) {}

  get hasEnded(): boolean {
    return this.ending !== undefined;
  }

  get isParked(): boolean {
    return this.parked !== undefined;
  }

  get mark(): string | undefined {
    return this.ending ? undefined : this.parked?.mark;
  }

  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      if (this.isParked) this.step.run.parking!.watch(this);
      else this.watchForEnd?.();
    }
    this.abortIfAbandoned();
    return this.controller.signal;
  }

  get waits(): Waits {
    if (!this.waiting) {
      this.waiting = new Waits(this);
      this.watchForEnd?.();
    }
    return this.waiting;
  }

  get caller(): "node" | "middleware" {
    return "middleware";
  }

  get effects(): Effects | undefined {
    return this.waiting?.effects;
  }

  get memories(): CallMemories {
    if (!this.remembering) {
      this.remembering = new CallMemories(this);
      this.watchForEnd?.();
    }
    return this.remembering;
  }

  /** Whether the engine is letting go of it only until one of its waits ends. */
  protected get isToBeParked(): boolean {
    const { step } = this;
    return !this.ending && this.waiting !== undefined && (step.isParking || step.run.isPausing);
  }

  protected get notAwaitedError(): GraphError | undefined {
    return this.waiting?.notAwaitedError;
  }

  /** Is called when a part has been made that must hear of the call's end. */
  protected watchForEnd?(): void;

  /** Is called once, however it ends. */
  protected onEnd?(): void;

  finish(): void {
    if (!this.ending) this.end(FINISHED);
  }

  /** Unless it has finished, its signal aborts: with the timeout that stops it, if one does. */
  abandon(timeout?: unknown): void {
    if (this.ending) return;
    this.end(timeout ?? timeoutAround(this.step.scope, this.deadline) ?? CANCELLED);
  }

  drop(): void {
    if (this.isParked) this.abandon();
  }

  whenUnparked(action: () => void): void {
    const { parked } = this;
    if (!parked) return action();
    if (this.ending) return;
    parked.backlog.push(action);
    if (parked.wentOnAt === undefined) this.goOn(parked);
  }

  rememberAgain(remembered: Remembered): void {
    this.memories.again(remembered);
  }

  /** Passes on a delta or a chunk. */
  output(action: () => void): void {
    if (this.hasBeenParked) this.waiting!.blocking.noteOutput();
    this.whenUnparked(action);
  }

  fits(view: StepView): boolean {
    const step = view as Step;
    const { parked, step: old } = this;
    if (!parked || step.run.parking!.markOf(step) !== this.mark) return false;
    if (Boolean(step.recovery) !== Boolean(old.recovery)) return false;
    const offer = step.run.inbox.earliest(step, this.waiting!.blocking.blockedOn);
    return !offer || timeOf(offer) > (parked.wentOnAt ?? asyncScheduler.now());
  }

  /** `hasTeardown` says that more than its signal must hear of it, if it is dropped. */
  protected park(hasTeardown: boolean): void {
    const { step } = this;
    const parking = step.run.parking!;
    this.parked = { mark: parking.markOf(step, !step.isParking), backlog: [] };
    this.hasBeenParked = true;
    this.waiting!.park();
    step.notebook?.drop(this.remembering?.remembered);
    if (!step.isParking) parkedCallers.set(step, this);
    if (this.controller || hasTeardown) parking.watch(this);
  }

  /** Joins a step again. Gives the function that carries out what the call has done meanwhile. */
  protected unpark(step: Step, deadline?: Deadline, listener?: WaitListener): () => void {
    const { backlog } = this.parked!;
    this.parked = undefined;
    this.step = step;
    this.deadline = deadline;
    this.listener = listener;
    if (this.remembering) step.openNotebook().open(this.remembering.remembered);
    this.watchForEnd?.();
    return () => {
      if (!this.hasEnded) this.waiting!.unpark();
      for (const action of backlog) if (!this.hasEnded) action();
    };
  }

  private goOn(parked: Parked): void {
    const { step } = this;
    const { run } = step;
    parked.wentOnAt = asyncScheduler.now();
    // Not at once: the node is in the middle of a call, and the run may be in the middle of a task.
    void Promise.resolve().then(() => {
      if (!run.trampoline.isClosed) run.trampoline.batch(() => run.survivors.offer(this));
      else if (run.isPausing) run.parking!.goOn([this, ...callersAround(step)]);
      else this.drop();
    });
  }

  private end(ending: unknown): void {
    this.ending = ending;
    this.waiting?.end();
    const { notebook } = this.step;
    if (ending === FINISHED) notebook?.finish(this.caller, this.remembering?.remembered);
    else notebook?.drop(this.remembering?.remembered);
    this.onEnd?.();
    this.abortIfAbandoned();
  }

  private abortIfAbandoned(): void {
    const { ending, controller } = this;
    if (!ending || (ending === FINISHED && !this.waiting?.hasOutrunWork)) return;
    controller?.abort(typeof ending === "symbol" ? undefined : ending);
  }
}

/** The parked calls of the steps around this one, which are unparked with it so that they need not start over. */
function callersAround({ parent }: Step): Call[] {
  const callers = [];
  for (let outer = parent; outer; outer = outer.parent) {
    const caller = parkedCallers.get(outer);
    if (caller?.isParked) callers.push(caller);
  }
  return callers;
}
