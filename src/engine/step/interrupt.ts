import { Subscription, defer, first } from "rxjs";
import { messageOf } from "../../shared/wording.js";
import { failure, siteText } from "../model/failures.js";
import { suspendDeadlines } from "../policy/limit-time.js";
import { valueOf$ } from "../rx/sources.js";
import type { Step } from "./step.js";

/**
 * The interrupts of one attempt. A question's promise never rejects, so no `catch` in the node can
 * swallow a pause: it resolves with the answer, or stays pending.
 */
export class Questions {
  asked = 0;
  answered = 0;
  /** The keys of the `once` effects that this attempt has started. */
  readonly started = new Set<string>();
  private open = 0;
  private readonly waits = new Subscription();
  private restartClocks = () => {};
  /** The answers that wait for the step to have its place under the caps again. */
  private readonly ready: (() => void)[] = [];

  constructor(private readonly step: Step) {}

  get areWithdrawn(): boolean {
    return this.waits.closed;
  }

  ask(value: unknown): Promise<unknown> {
    const { step } = this;
    const { seam, report } = step.run;
    // The questions of onError are not the node's, and must not get its answers.
    const id = `${step.id}-${step.isRecovering ? "e" : ""}${++this.asked}`;
    const answers = (step.keeper.answers ??= new Map());
    const known = answers.has(id) ? { value: answers.get(id) } : seam?.answer(id);

    return new Promise((resolve) => {
      const deliver = (answer: unknown) => {
        this.answered++;
        resolve(answer);
      };
      if (known) return deliver(known.value);
      report?.(step, { type: "interrupt", id, value });
      if (this.areWithdrawn) return;
      if (this.open++ === 0) this.pause();
      if (seam) return seam.interrupt(step, id, value);
      this.askInPlace(id, value, (answer) => {
        answers.set(id, answer);
        this.ready.push(() => deliver(answer));
        if (--this.open === 0) this.resume();
        // Code that awaits one of two open questions must get on, though the step counts as paused.
        else this.deliverReady();
      });
    });
  }

  /** The attempt has ended, so nobody waits for its answers. */
  withdraw(): void {
    this.waits.unsubscribe();
    this.restartClocks();
    this.step.isPaused = false;
  }

  private askInPlace(id: string, value: unknown, onAnswer: (answer: unknown) => void): void {
    const { step } = this;
    const { onInterrupt } = step.run.request.settings;
    const refuse = (why: string, details?: { cause: unknown }) =>
      step.run.root.fail(
        failure(
          "UNANSWERED_INTERRUPT",
          `${siteText(step)} asked a question, ${why}`,
          step,
          details,
        ),
      );
    if (!onInterrupt) {
      return refuse(
        "and nothing can answer. Pass onInterrupt, or start the run through durable().",
      );
    }
    const answer$ = defer(() =>
      valueOf$(onInterrupt({ id, node: step.node.name, value }), step.run),
    );
    this.waits.add(
      answer$.pipe(first()).subscribe({
        next: onAnswer,
        error: (cause) => refuse(`and onInterrupt gave no answer: ${messageOf(cause)}`, { cause }),
      }),
    );
  }

  private pause(): void {
    this.restartClocks();
    this.restartClocks = suspendDeadlines(this.step);
    this.step.isPaused = true;
    this.step.ticket?.release();
    this.deliverReady();
  }

  private resume(): void {
    const { step } = this;
    step.isPaused = false;
    const goOn = () => {
      this.restartClocks();
      this.deliverReady();
    };
    if (!step.ticket) return goOn();
    step.ticket = step.ticket.renewed();
    step.ticket.acquire(goOn);
  }

  private deliverReady(): void {
    for (const deliver of this.ready.splice(0)) deliver();
  }
}
