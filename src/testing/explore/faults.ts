import { concat, defer, EMPTY, merge, tap, throwError } from "rxjs";
import { controlsOf, type Middleware } from "../../engine/index.js";
import type { Path, Choice } from "./path.js";
import { forever, type Process, type Write } from "./process.js";
import type { StepLabel, CommitLabel } from "./story.js";

interface CommitChoice extends Choice {
  readonly does?: "die before" | "die after" | "cancel at once" | "cancel soon";
}

const NO_FAULT = { id: "", kind: "order" } as const;

/** A cancel that is on its way. Commits wait for it, so that it falls where its story says. */
interface Cancel {
  isSent: boolean;
  readonly stored: Promise<void>;
  readonly onStored: () => void;
}

/** Offers a run's path the crashes, errors and cancels, and brings about those that it takes. */
export class Faults {
  hasCancelled = false;
  /** The number of nodes that were in flight when the process died at the commit of another. */
  lostSteps = 0;
  private cancel: Cancel | undefined;
  private crash: { readonly line: number; readonly who: string | undefined } | undefined;

  constructor(
    private readonly path: Path,
    private readonly story: string[],
  ) {}

  /** Lets each attempt fail. */
  errors(labelOf: (runId: string, stepId: string) => StepLabel): Middleware {
    return ({ runId, stepId, isSubgraph }, next) => {
      if (isSubgraph) return next();
      const { id, who } = labelOf(runId, stepId);
      const fails = (when: string) => {
        const choice = {
          id: `${id} ${when}`,
          kind: "error",
          story: `${who} fails ${when}`,
        } as const;
        return this.choose<Choice>(`an attempt of ${who}`, [NO_FAULT, choice]) === choice;
      };
      const error$ = throwError(() => new Error("explore() has made this attempt fail."));
      const after$ = defer(() => (fails("after its code has run") ? error$ : EMPTY));
      return fails("before its code runs") ? error$ : concat(next(), after$);
    };
  }

  /**
   * Lets a node's `timeout` win against each attempt, however quick its mock is. The node either is
   * still at work, and may yet have its effect, or has had it and answers too late.
   */
  timeouts(
    labelOf: (runId: string, stepId: string) => StepLabel,
    onTimeout: (label: StepLabel) => void,
  ): Middleware {
    return (attempt, next) => {
      const controls = controlsOf(attempt);
      const { timeout = Infinity } = controls.node.settings;
      if (timeout === Infinity) return next();
      const label = labelOf(attempt.runId, attempt.stepId);
      const mayFire$ = (when: string) =>
        defer(() => {
          const story = `the timeout of ${label.who} fires ${when}`;
          const choice: Choice = { id: `${label.id} timeout ${when}`, kind: "timeout", story };
          if (this.choose<Choice>(`the timeout of ${label.who}`, [NO_FAULT, choice]) !== choice)
            return EMPTY;
          onTimeout(label);
          const message = (node: string) =>
            `${node} timed out after ${timeout} ms, as explore() lets any timeout do. Add retry or onError, or allow it in check.`;
          return throwError(() => controls.failure("TIMEOUT", message));
        });
      let hasFinished = false;
      const work$ = next().pipe(tap({ complete: () => (hasFinished = true) }));
      const early$ = defer(() => (hasFinished ? EMPTY : mayFire$("while its code runs")));
      return concat(merge(work$, early$), mayFire$("after its code has run"));
    };
  }

  /** `mayCancel` says that there is a run to cancel after this commit. */
  async commit<T>(
    process: Process,
    write: Write,
    description: CommitLabel,
    mayCancel: boolean,
    store: () => Promise<T>,
  ): Promise<T> {
    while (this.cancel && !write.isCommand) await this.cancel.stored;
    if (process.isDead) return forever();
    const choices = choicesAt(
      description,
      mayCancel && !this.hasCancelled,
      write.status === "running",
    );
    const { does } = this.choose(`the moment ${description.before}`, choices);
    if (does === "die before" || does === "die after") {
      this.crash = { line: this.story.length - 1, who: description.who };
      process.die();
    }
    if (does === "die before") return forever();
    if (does === "cancel at once" || does === "cancel soon") this.planCancel();
    const answer = await store();
    if (does === "cancel at once") await this.cancel?.stored;
    return process.isDead ? forever() : answer;
  }

  /** Adds to the story who else was at work when the process died, since the fault may lie with them. */
  noteLost(lost: readonly string[]): void {
    const others = lost.filter((who) => who !== this.crash!.who);
    this.lostSteps += others.length;
    if (others.length > 0)
      this.story[this.crash!.line] += `, with ${others.join(" and ")} in flight`;
  }

  /** Call it when all is at rest. Sends a cancel that is planned, and next time lets commits go on. */
  advanceCancel(send: () => void): boolean {
    const { cancel } = this;
    if (!cancel) return false;
    if (cancel.isSent) {
      this.cancel = undefined;
      cancel.onStored();
    } else {
      cancel.isSent = true;
      send();
    }
    return true;
  }

  private planCancel(): void {
    let onStored!: () => void;
    const stored = new Promise<void>((resolve) => (onStored = resolve));
    this.hasCancelled = true;
    this.cancel = { isSent: false, stored, onStored };
  }

  private choose<W extends Choice>(about: string, choices: readonly W[]): W {
    const choice = this.path.choose(about, choices);
    if (choice.story) this.story.push(choice.story);
    return choice;
  }
}

function choicesAt({ id, before, after }: CommitLabel, mayCancel: boolean, goesOn: boolean) {
  const choice = (
    does: CommitChoice["does"] & string,
    kind: Choice["kind"],
    story: string,
  ): CommitChoice => ({
    id: `${id} ${does}`,
    kind,
    does,
    story,
  });
  const choices: CommitChoice[] = [
    NO_FAULT,
    choice("die before", "crash", `the process dies ${before}`),
    choice("die after", "crash", `the process dies ${after}`),
  ];
  const cancelled = `the run is cancelled ${after}`;
  if (mayCancel) choices.push(choice("cancel at once", "cancel", cancelled));
  if (mayCancel && goesOn)
    choices.push(choice("cancel soon", "cancel", `${cancelled}, when what follows has begun`));
  return choices;
}
