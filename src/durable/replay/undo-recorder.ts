import { switchMap, type Observable } from "rxjs";
import type { Outcome, StepView, UndoNews } from "../../engine/index.js";
import {
  defined,
  type DebtEntry,
  type DropEntry,
  type HaltEntry,
  type UndoEntry,
  type UndoneEntry,
} from "../format/entries.js";
import { storeError } from "../format/stored-error.js";
import { AbandonedChildren } from "./abandoned-children.js";
import type { Committer } from "./committer.js";
import type { FailedSteps } from "./failed-steps.js";
import { nonEmpty } from "./record-step.js";

export interface UndoParts {
  readonly committer: Committer;
  readonly cancelChildren$: (only: ReadonlySet<string>) => Observable<void>;
  /** Resolves when every client can tell that a cancel has something to undo. */
  readonly markCompensable: () => Promise<void>;
}

/** Stores what a later process needs to undo a run as this one would. */
export class UndoRecorder {
  private abandoned: AbandonedChildren | undefined;

  constructor(
    private readonly parts: UndoParts,
    private readonly failedSteps: FailedSteps,
  ) {}

  record(news: UndoNews): Promise<void> {
    const { committer, markCompensable } = this.parts;
    const owner = () => ({ what: "The compensation", parts: [] });
    const stored = committer.commit(this.entryOf(news), owner);
    return news.did === "begin" ? markCompensable().then(() => stored) : stored;
  }

  /** Holds a compensation back until the children of the work that it undoes are cancelled. */
  afterChildren$(compensation: StepView, outcome$: Observable<Outcome>): Observable<Outcome> {
    const { committer, cancelChildren$ } = this.parts;
    this.abandoned ??= new AbandonedChildren(committer.index);
    const children = this.abandoned.before(compensation);
    return children.size > 0 ? cancelChildren$(children).pipe(switchMap(() => outcome$)) : outcome$;
  }

  private entryOf(news: UndoNews): UndoEntry {
    if (news.did === "halt") return this.haltEntryOf(news);
    const place = { step: news.step.id, calls: nonEmpty(news.step.calls) };
    if (news.did === "undone") {
      const compensated = nonEmpty(news.compensated);
      return defined<UndoneEntry>({ type: "undone", ...place, call: news.call, compensated });
    }
    if (news.did !== "drop") return defined<DebtEntry>({ type: "debt", ...place, did: news.did });
    const { isOwed, failure } = news;
    const failedSteps = failure && nonEmpty(this.failedSteps.take(failure.error as object));
    return defined<DropEntry>({
      type: "drop",
      at: Date.now(),
      ...place,
      owed: isOwed || undefined,
      error: failedSteps && storeError(failure!.error),
      failedSteps,
    });
  }

  private haltEntryOf({ step, call, calls, error }: Extract<UndoNews, { did: "halt" }>): HaltEntry {
    const { committer } = this.parts;
    const { index } = committer;
    const inner = step && [...(index.recordOf(step.id)?.inner ?? [])];
    const open = inner?.flatMap((record) => [...record.open]) ?? index.openIds();
    const inFlight = new Set(open.length > 0 ? committer.steps().map(({ id }) => id) : []);
    if (step) this.failedSteps.takeWithin(step);
    return defined<HaltEntry>({
      type: "halt",
      at: Date.now(),
      step: step?.id,
      call,
      calls: nonEmpty(calls),
      path: step && [...step.path, step.node.name],
      error: storeError(error),
      failedSteps: nonEmpty(this.failedSteps.take(error)),
      withdrawn: nonEmpty(open.filter((id) => !inFlight.has(index.waitOf(id)!.step))),
    });
  }
}
