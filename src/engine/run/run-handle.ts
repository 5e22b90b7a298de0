import type { Observable } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { Author } from "../../state/field.js";
import { pauseDeadlines, pauseInnerDeadlines } from "../model/deadlines.js";
import type { ParkedAttempt, StepView } from "../model/port.js";
import type { Remembered } from "../model/remembered.js";
import type { Step } from "../model/step.js";
import type { Survivor } from "../model/survivors.js";
import type { Notice } from "../model/wait.js";
import type { Write } from "../../state/write.js";
import { giveInputs } from "../policy/steer.js";
import { emitAgain } from "../step/emit.js";
import { amend } from "./amend.js";
import { execute$ } from "./execute.js";
import type { RunRequest } from "./request.js";
import { Run } from "./run.js";
import { stepsInFlight } from "./steps-in-flight.js";
import type { EarlyPass } from "./subgraphs.js";
import { UndoHandle } from "./undo-handle.js";

/** A run as the rest of the library drives it. */
export class RunHandle {
  /** Starts the run, and gives its final state. Subscribe once. */
  readonly result$: Observable<Values>;
  private readonly run: Run;

  constructor(request: RunRequest) {
    this.run = new Run(request);
    this.result$ = execute$(this.run);
  }

  /** For a replay, which tells the run what there is to undo. */
  get undo(): UndoHandle {
    return new UndoHandle(this.run);
  }

  /** The author of the input, of filters and of merge strategies. */
  get author(): Author {
    return this.run.author;
  }

  /** Whether everything has started that can start before another step finishes. */
  get isSteady(): boolean {
    return this.run.trampoline.isEmpty && !this.steps().some(({ status }) => status === "routing");
  }

  /** Everything that has been written so far, merged, with the deltas of steps in flight. */
  mergedState(): Values {
    return this.run.mergedState();
  }

  /** The steps in flight in logical order, those within a step after that one. */
  steps(): StepView[] {
    return stepsInFlight(this.run.root);
  }

  /** `at` is when the answer or notice came, which decides against a wait's timeout. */
  answer(id: string, value: unknown, at: number): void {
    this.run.inbox.answer(id, value, at);
  }

  notify(notice: Notice, at: number): void {
    this.run.inbox.notify(notice, at);
  }

  /** The name of the notice is the child's id, and its value a `ChildEnd`. */
  endChild(notice: Notice, at: number): void {
    this.run.inbox.endChild(notice, at);
  }

  /** Lets the running steps finish, and starts no more. The run must have `onIdle`. */
  drain(): void {
    this.run.activity!.drain();
  }

  /** Calls `onIdle` again, if the run is still idle. */
  checkIdle(): void {
    this.run.activity!.check();
  }

  /** Folds writes into every branch of a run none of whose nodes is at work. They count once. */
  amend(writes: readonly Write[]): void {
    amend(this.run.root, writes);
    this.undo.amend(writes);
  }

  /** Lets an input join the run, as it did in an earlier process. */
  join(writes: readonly Write[], id?: string): void {
    this.run.join(writes, id);
  }

  /** Gives a step that an interceptor holds the first `count` of the inputs that have joined. */
  catchUp(step: StepView, count: number): void {
    giveInputs(step as Step, count);
  }

  /** Lets a delta leave a step with `each` that an interceptor holds, as it did in an earlier process. */
  emit(step: StepView, writes: readonly Write[], remembered?: readonly Remembered[]): void {
    emitAgain(step as Step, writes, remembered);
  }

  /** Call before an idle run is unsubscribed from only to go on later. */
  notePause(): void {
    this.run.isPausing = true;
  }

  /** Lets attempts that an earlier engine parked go on, each if its step has not started over. */
  adopt(attempts: readonly ParkedAttempt[]): void {
    const { survivors, trampoline } = this.run;
    if (trampoline.isClosed) return;
    trampoline.batch(() => {
      for (const attempt of attempts) survivors.offer(attempt as Survivor);
    });
  }

  /** Ends the run once it is undone. `at` is the id of a step that can never end. */
  fail(error: GraphError, at?: string): void {
    this.run.fail(error, at);
  }

  /** Ends the run at once, and undoes nothing more. */
  abandon(error: GraphError): void {
    this.run.abandon(error);
  }

  /** Does `work` now, and starts the steps that it sets off only afterwards. */
  batch(work: () => void): void {
    this.run.trampoline.batch(work);
  }

  /** Does `work`, which a promise has set off, through the trampoline. It is dropped if the run has ended. */
  afterAwait(work: () => void): void {
    this.run.trampoline.pushAfterAwait(work);
  }

  /** Does `work` soon, at a moment when the steps that it sets off start at once. */
  betweenTasks(work: () => void): void {
    const { trampoline } = this.run;
    void Promise.resolve().then(() => {
      if (trampoline.isResting) trampoline.push(() => this.betweenTasks(work));
      else work();
    });
  }

  /** Enters the subgraph of a step that an interceptor holds. `onJoin` tells that the step is live. */
  startSubgraph(step: StepView, onJoin: () => void): EarlyPass {
    return this.run.subgraphs.startEarly(step as Step, onJoin);
  }

  /** Stops every timeout around a step. Gives the function that lets them go on. */
  pauseTimeouts(step: StepView): () => void {
    const paused = [
      pauseInnerDeadlines((step as Step).scope),
      pauseDeadlines([this.run.root.deadline]),
    ];
    return () => paused.forEach((resume) => resume());
  }
}
