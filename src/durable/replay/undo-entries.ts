import type { StepView, UndoNews } from "../../engine/index.js";
import {
  defined,
  type DebtEntry,
  type DropEntry,
  type HaltEntry,
  type StepPlace,
  type UndoEntry,
  type UndoneEntry,
} from "../format/entries.js";
import { storeError } from "../format/stored-error.js";
import type { JournalIndex } from "../journal/journal-index.js";

interface Parts {
  readonly index: JournalIndex;
  /** The steps in flight. */
  steps(): readonly StepView[];
  /** The steps that an error has come through, which no later entry is to name again. */
  takeFailedSteps(error: unknown, within?: StepView): readonly StepPlace[];
}

const some = <T>(list: readonly T[]) => (list.length > 0 ? list : undefined);

/** The entry that lets a later process undo a run as this one would. */
export function undoEntryOf(news: UndoNews, parts: Parts): UndoEntry {
  if (news.did === "halt") return haltEntryOf(news, parts);
  const place = { step: news.step.id, calls: some(news.step.calls) };
  if (news.did === "undone") {
    const { call, compensated } = news;
    return defined<UndoneEntry>({ type: "undone", ...place, call, compensated: some(compensated) });
  }
  if (news.did !== "drop") return defined<DebtEntry>({ type: "debt", ...place, did: news.did });
  const { isOwed, failure } = news;
  const failedSteps = failure && some(parts.takeFailedSteps(failure.error));
  return defined<DropEntry>({
    type: "drop",
    at: Date.now(),
    ...place,
    owed: isOwed || undefined,
    error: failedSteps && storeError(failure!.error),
    failedSteps,
  });
}

function haltEntryOf(news: Extract<UndoNews, { did: "halt" }>, parts: Parts): HaltEntry {
  const { step, call, calls, error } = news;
  const { index } = parts;
  const inner = step && [...(index.recordOf(step.id)?.inner ?? [])];
  const open = inner?.flatMap((record) => [...record.open]) ?? index.openIds();
  const goOn = new Set(open.length > 0 ? parts.steps().map(({ id }) => id) : []);
  return defined<HaltEntry>({
    type: "halt",
    at: Date.now(),
    step: step?.id,
    call,
    calls: some(calls),
    path: step && [...step.path, step.node.name],
    error: storeError(error),
    failedSteps: some(parts.takeFailedSteps(error, step)),
    withdrawn: some(open.filter((id) => !goOn.has(index.waitOf(id)!.step))),
  });
}
