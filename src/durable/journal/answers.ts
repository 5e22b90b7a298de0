import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote, quoteAll } from "../../shared/wording.js";
import { sameStored } from "../format/compare.js";
import { encodeChecked } from "../format/encode-checked.js";
import type { AnswersEntry, InboxMessage } from "../format/entries.js";
import type { RunRecord } from "../store/store.js";
import type { JournalIndex } from "./journal-index.js";
import { isBreakpoint } from "./step-record.js";

export type Answers = AnswersEntry["answers"];

export const answersEntry = (answers: Answers): AnswersEntry => ({
  type: "answers",
  at: Date.now(),
  answers,
});

export const answersText = (entry: AnswersEntry, maxBytes: number): string =>
  encodeChecked(entry, maxBytes, () => ({ what: "An answer", parts: entry.answers }));

/** The answers that a run has been given and its nodes have not had, by the id of their question. */
export function postedAnswers(
  index: JournalIndex,
  unseen: readonly InboxMessage[],
): Map<string, unknown> {
  const posted = new Map<string, unknown>();
  for (const message of unseen) {
    for (const [id, value] of message.type === "answers" ? message.answers : []) {
      if (index.isOpen(id) && !posted.has(id)) posted.set(id, value);
    }
  }
  for (const [id, { value }] of index.answers) if (index.isUnsettled(id)) posted.set(id, value);
  return posted;
}

/** Whether a question has another answer than the given one, which its schema may yet refuse. */
export function awaitsVerdict(
  index: JournalIndex,
  posted: ReadonlyMap<string, unknown>,
  given: Values,
): boolean {
  return Object.entries(given).some(([id, value]) => {
    const question = index.waitOf(id);
    const hasSchema = question?.type === "interrupt" && question.schema !== undefined;
    return hasSchema && posted.has(id) && !sameStored(posted.get(id), value);
  });
}

/** Those of the given answers that the run does not have yet. Throws if it cannot take one. */
export function newAnswers(
  { runId, status }: Pick<RunRecord, "runId" | "status">,
  index: JournalIndex,
  posted: ReadonlyMap<string, unknown>,
  given: Values,
): Answers {
  // An answer may be what made its step fail.
  const replaceable = new Set(status === "failed" ? index.uncommittedAnswers() : []);
  return Object.entries(given).filter(([id, value]) => {
    const known = posted.has(id) ? { value: posted.get(id) } : index.answers.get(id);
    const isOpen = index.isOpen(id) && index.waitOf(id)!.type === "interrupt";
    if (isOpen && !posted.has(id) && status !== "done") return true;
    // A call that is sent twice, as after a crash, is no mistake.
    if (known && sameStored(known.value, value)) return false;
    if (replaceable.has(id)) return true;
    throw unknownInterrupt(runId, index, id, known !== undefined);
  });
}

function unknownInterrupt(
  runId: string,
  index: JournalIndex,
  id: string,
  isAnswered: boolean,
): GraphError {
  const open = index
    .openQuestions()
    .map((question) => question.id)
    .filter((other) => other !== id);
  return new GraphError(
    "UNKNOWN_INTERRUPT",
    `Run ${quote(runId)} ${isAnswered ? "has another answer already for" : "has no"} ` +
      `interrupt ${quote(id)}. Its open interrupts are: ${quoteAll(open.slice(0, 20)) || "none"}.`,
  );
}

/** Whether a resume only repeats answers. It was meant for an earlier pause, and must not act on this one. */
export const isRepeat = (given: Values, fresh: Answers): boolean =>
  fresh.length === 0 && Object.keys(given).length > 0;

export const openBreakpoints = (index: JournalIndex): string[] =>
  index
    .openQuestions()
    .filter(isBreakpoint)
    .map(({ id }) => id);

/** The new answers of a resume, and one for each of these breakpoints, which it lifts. */
export function withBreakpoints(
  given: Values,
  fresh: Answers,
  breakpoints: readonly string[],
): Answers {
  if (isRepeat(given, fresh)) return [];
  const lifted = breakpoints.filter((id) => !Object.hasOwn(given, id));
  return [...fresh, ...lifted.map((id) => [id, null] as const)];
}
