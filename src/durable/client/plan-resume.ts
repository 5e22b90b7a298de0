import type { Values } from "../../shared/plain.js";
import { childEnded, hasJoined, runEnded } from "../errors.js";
import { openBreakpoints, withBreakpoints, type Answers } from "../journal/answers.js";
import type { StoredRun } from "../journal/run-repository.js";
import { decide, hasEnded, type Effect } from "../lifecycle/decide.js";
import type { Site } from "../read/host.js";
import type { RunRecord } from "../store/store.js";
import type { Inbox } from "./inbox.js";

/** What a resume saw before another write overtook it. Its next try must undo nothing that came since. */
export interface EarlierTry {
  /** The breakpoints that it may go past. By default, those of the pause that it finds. */
  readonly breakpoints: readonly string[] | undefined;
  readonly wasUnfinished?: boolean;
}

export interface ResumePlan {
  readonly run: StoredRun;
  readonly effect: Effect;
  /** Those of the given answers that the run has not had. */
  readonly fresh: Answers;
  /** The same, with one for each breakpoint that it passes. */
  readonly answers: Answers;
  /** For the next try. */
  readonly thisTry: EarlierTry;
}

/** Reads a run, and says what a resume is to do with it. Throws if that is refused. */
export async function planResume(
  { site: { repository }, inbox }: { readonly site: Site; readonly inbox: Inbox },
  found: RunRecord,
  given: Values,
  type: "resume" | "requeue",
  earlier: EarlierTry,
): Promise<ResumePlan> {
  if (found.joined !== undefined) throw hasJoined(found.runId, found.joined);
  const effectOn = ({ record, index }: StoredRun) =>
    decide(record, { type, isFinal: index.isFinal, isLeftUndone: index.isLeftUndone })[1][0]!;
  const { run, fresh } = await inbox.withNewAnswers(found, given, (run) => {
    if (effectOn(run) === "refuse-ended") throw runEnded(found.runId);
    if (effectOn(run) === "refuse-child") throw childEnded(found);
  });
  const { record, index } = run;
  // Throws the error of a run that has failed or been cancelled meanwhile.
  if (earlier.wasUnfinished && hasEnded(record)) await repository.outcomeOf(run);
  const effect = effectOn(run);
  if (effect === "refuse-busy") throw await repository.threadBusy(record.threadId!);

  const known = earlier.breakpoints ?? (record.status === "paused" ? openBreakpoints(index) : []);
  const breakpoints = known.filter((id) => index.isOpen(id));
  const thisTry = { breakpoints, wasUnfinished: !hasEnded(record) };
  return { run, effect, fresh, answers: withBreakpoints(given, fresh, breakpoints), thisTry };
}
