import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote, quoteAll } from "../../shared/wording.js";
import type { StoredRun } from "./run-repository.js";
import { encode } from "../format/codec.js";
import { encodeChecked } from "../format/encode-checked.js";
import type { AnswersEntry } from "../format/entries.js";
import { isBreakpoint } from "./journal-index.js";

/**
 * Checks the answers of a resume, and adds the new ones to the run's ledger. Resuming a paused run
 * also lifts the breakpoints that it has reached. Gives the entry to commit, if there is one.
 */
export function takeAnswers(
  { record, ledger }: StoredRun,
  given: Values,
  maxBytes: number,
  { liftsBreakpoints = true } = {},
): string[] {
  const textOf = (answers: AnswersEntry["answers"]) =>
    encodeChecked({ type: "answers", at, answers }, maxBytes, () => ({
      what: "An answer",
      parts: Object.entries(given),
    }));
  const at = Date.now();
  const open = ledger.openQuestions();
  const openIds = new Set(open.map(({ id }) => id));
  // So that a value that cannot be stored is refused as such, before any is compared.
  textOf(Object.entries(given));

  const answers = Object.entries(given).filter(([id, value]) => {
    if (openIds.has(id) && record.status !== "done") return true;
    const isAnswered = ledger.answers.has(id);
    // A resume that is sent twice, as after a crash, is no mistake.
    if (isAnswered && encode([ledger.answers.get(id)]) === encode([value])) return false;
    // The answer may be what made its step fail.
    const step = ledger.questions.get(id)?.step;
    if (step && record.status === "failed" && !ledger.isCommitted(step)) return true;
    throw new GraphError(
      "UNKNOWN_INTERRUPT",
      `Run ${quote(record.runId)} ${isAnswered ? "has another answer already for" : "has no"} ` +
        `interrupt ${quote(id)}. Its open interrupts are: ${quoteAll(openIds) || "none"}.`,
    );
  });
  // A repeat was meant for an earlier pause, and knows nothing of the breakpoints since.
  const isRepeat = answers.length === 0 && Object.keys(given).length > 0;
  if (record.status === "paused" && liftsBreakpoints && !isRepeat) {
    const reached = open.filter((question) => isBreakpoint(question) && !(question.id in given));
    for (const { id } of reached) answers.push([id, null]);
  }
  if (answers.length === 0) return [];
  const text = textOf(answers);
  ledger.add({ type: "answers", at, answers });
  return [text];
}
