import { asyncScheduler, type Subscription } from "rxjs";
import { inLogicalOrder } from "../../engine/model/logical-order.js";
import type { Trampoline } from "../../engine/rx/trampoline.js";
import type { Interrupt } from "../../engine/run/run.js";
import type { Step } from "../../engine/step/step.js";

/** How long a paused step's `once` may hold the run up. It may itself be waiting for the answer. */
const EFFECT_GRACE = 5000;

/** Knows what a live run is still doing, and so when it has come to rest with steps unfinished. */
export class Activity {
  private readonly steps = new Set<Step>();
  private readonly questions = new Map<Step, Interrupt[]>();
  private readonly heldBack = new Set<Step>();
  private commits = 0;
  private effects = 0;
  private isDraining = false;
  private isChecking = false;
  private grace: Subscription | undefined;

  constructor(
    private readonly queue: Trampoline,
    private readonly onRest: () => void,
  ) {}

  /** Whether it rests only because it was told to start nothing more. */
  get hasHeldBack(): boolean {
    return this.heldBack.size > 0;
  }

  enter(step: Step): void {
    this.steps.add(step);
  }

  leave(step: Step): void {
    this.steps.delete(step);
    this.heldBack.delete(step);
    this.forgetQuestions(step);
    if (this.steps.size === 0) this.grace?.unsubscribe();
  }

  ask(step: Step, question: Interrupt): void {
    this.questions.set(step, [...(this.questions.get(step) ?? []), question]);
    this.check();
  }

  forgetQuestions(step: Step): void {
    this.questions.delete(step);
  }

  /** Takes back what the paused steps had streamed, and gives their questions in logical order. */
  settleQuestions(): Interrupt[] {
    const paused = [...this.questions.keys()].sort(inRunOrder);
    for (const step of paused) step.discardAttempt();
    return paused.flatMap((step) => this.questions.get(step)!);
  }

  /** Lets the running steps finish, and starts no more. */
  drain(): void {
    this.isDraining = true;
    const waiting = [...this.steps].filter(({ ticket }) => ticket?.isWaiting);
    this.queue.hold(() => {
      for (const step of waiting) {
        this.heldBack.add(step);
        step.ticket!.release();
      }
    });
    this.check();
  }

  holdsBack(step: Step): boolean {
    if (!this.isDraining || step.wasAdmitted) return false;
    this.heldBack.add(step);
    this.check();
    return true;
  }

  whileCommitting(commit: Promise<void>): void {
    this.commits++;
    void commit.then(() => {
      this.commits--;
      this.check();
    });
  }

  async whileEffect<T>(step: Step, effect: () => Promise<T>): Promise<T> {
    const wasPaused = step.isPaused;
    const result = effect();
    // An effect that has itself just asked a question cannot finish in this run.
    if (step.isPaused && !wasPaused) return result;
    this.effects++;
    try {
      return await result;
    } finally {
      this.effects--;
      this.check();
    }
  }

  /** Looks once the queue has nothing else to do. */
  private check(): void {
    if (this.isChecking || (this.questions.size === 0 && !this.hasHeldBack)) return;
    this.isChecking = true;
    this.queue.push(() => {
      this.isChecking = false;
      if (!this.queue.isEmpty) return this.check();
      this.grace?.unsubscribe();
      if (this.commits > 0 || !this.areStepsIdle()) return;
      if (this.effects === 0) this.onRest();
      else this.grace = asyncScheduler.schedule(this.onRest, EFFECT_GRACE);
    });
  }

  private areStepsIdle(): boolean {
    for (const step of this.steps) {
      const isIdle =
        step.isPaused || step.child || step.ticket?.isWaiting || this.heldBack.has(step);
      if (!isIdle) return false;
    }
    return this.questions.size > 0 || this.hasHeldBack;
  }
}

const lineage = (step: Step): Step[] =>
  step.scope.parent ? [...lineage(step.scope.parent), step] : [step];

function inRunOrder(a: Step, b: Step): number {
  const [ours, theirs] = [lineage(a), lineage(b)];
  const parting = ours.findIndex((step, level) => step !== theirs[level]);
  return inLogicalOrder(ours[parting]!.branch, theirs[parting]!.branch);
}
