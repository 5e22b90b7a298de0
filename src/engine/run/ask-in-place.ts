import {
  Subscription,
  defer,
  delay,
  filter,
  first,
  identity,
  type Observable,
  type TeardownLogic,
} from "rxjs";
import { messageOf, quote } from "../../shared/wording.js";
import { pauseDeadlines } from "../model/deadlines.js";
import { failure, misfit, siteText } from "../model/failures.js";
import type { StepView, WaitHandler } from "../model/port.js";
import type { Scope } from "../model/scope.js";
import type { Step } from "../model/step.js";
import type { Interrupt, Wait } from "../model/wait.js";
import { subscribeIn } from "../rx/async-context.js";
import { isStream, valueOf$ } from "../rx/sources.js";

/** When no notice can come for a node's wait, plain work that it may have raced against that wait gets so long to win. */
const WORK_GRACE = 30_000;

/** The waits of a run that has no other handler: its node stays alive, and its caller answers. */
export class AskInPlace implements WaitHandler {
  constructor(
    private readonly root: Scope,
    private readonly onInterrupt: ((interrupt: Interrupt) => unknown) | undefined,
    /** Gives a value when no further notice can come. */
    private readonly noticesEnded$: Observable<unknown>,
  ) {}

  open(step: StepView, { kind, id, value, key, until }: Wait): TeardownLogic {
    if (kind !== "question") return;
    const { onInterrupt } = this;
    const { run } = this.root;
    const refuse = (why: string, details?: { cause: unknown }) =>
      this.unanswered(step, `asked a question, ${why}`, details);
    if (!onInterrupt) {
      if (until !== undefined) return;
      return refuse(
        "and nothing can answer. Pass onInterrupt, or start the run through durable().",
      );
    }
    const question = {
      id,
      node: step.node.name,
      value,
      ...(key !== undefined && { key }),
      ...(until !== undefined && { until }),
    };
    const answer$ = defer(() => {
      const given = onInterrupt(question);
      const given$ = valueOf$(given, run.trampoline);
      return isStream(given) ? given$.pipe(first()) : given$;
    });
    return answer$.pipe(subscribeIn((step as Step).scope.asyncContext)).subscribe({
      next: (answer) => run.inbox.answer(id, answer),
      error: (cause) => refuse(`and onInterrupt gave no answer: ${messageOf(cause)}`, { cause }),
    });
  }

  refuse(step: StepView, wait: Wait, reason: string): void {
    const error = misfit(step, wait, reason);
    if (wait.kind === "question") this.root.run.fail(error, step.id);
    else console.error(error);
  }

  /** The run's timeout stands still too. */
  suspend(step: StepView, waits: readonly Wait[]): TeardownLogic {
    const { deadline } = this.root;
    const resume = deadline && pauseDeadlines([deadline]);
    const needsNotice = waits.every(({ kind, until }) => kind === "notice" && until === undefined);
    if (!needsNotice) return resume;
    const giveUp = () =>
      this.unanswered(
        step,
        `waits for the notice ${quote(waits[0]!.name!)}, and none can come. Pass it in the notices ` +
          "option, give the wait a timeout, or start the run through durable().",
      );
    // The last notice may have just woken the step. If that is not enough, it is suspended anew.
    const stuck$ = this.noticesEnded$.pipe(filter(() => step.status === "blocked"));
    const grace = (step as Step).mayBeAtWork ? delay(WORK_GRACE) : identity;
    const suspension = new Subscription(resume);
    suspension.add(stuck$.pipe(grace).subscribe(giveUp));
    return suspension;
  }

  private unanswered(step: StepView, why: string, details?: { cause: unknown }): void {
    const error = failure("UNANSWERED_INTERRUPT", `${siteText(step)} ${why}`, step, details);
    this.root.run.fail(error, step.id);
  }
}
