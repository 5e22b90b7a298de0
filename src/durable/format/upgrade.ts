import type { Interrupt } from "../../engine/index.js";
import type { EndEntry, Entry, InboxMessage, InterruptEntry, WaitEntry } from "./entries.js";

type OldQuestion = Omit<InterruptEntry, "position"> & { readonly position?: number };
type OldEnd = EndEntry & { readonly interrupts?: readonly Interrupt[] };
type OldAnswer = { type: "answer"; at: number; id: string; value?: unknown };

/**
 * Gives what was read in an older format today's shape. Nothing stored is rewritten. It goes by an
 * entry's shape, since a fork has copied entries of format 1 into texts of format 2.
 *
 * Two things depend on earlier entries, and so are left to their readers: `JournalIndex` acts on
 * `parks`, and `StepReader` infers the `pathAttempts` that format 1 lacks.
 */
export function upgrade(decoded: object): object {
  const { type } = decoded as Partial<Entry | OldAnswer>;
  if (type === "interrupt") return withBeginning(upgradeQuestion(decoded as OldQuestion));
  if (type === "wait") return withBeginning(decoded as WaitEntry);
  if (type === "end") return upgradeEnd(decoded as OldEnd);
  if (type === "answer") return upgradeAnswer(decoded as OldAnswer);
  return decoded;
}

/** In format 1, a question's number was its position, and there was no `park` entry. */
function upgradeQuestion(entry: OldQuestion): OldQuestion {
  if (entry.position !== undefined) return entry;
  const number = entry.id.slice(entry.step.length + 1).replace("e", "");
  return { ...entry, position: Number(number), parks: true };
}

/** Format 2 does not say when a wait began. Its step's start is no later, so no deadline moves for that. */
const withBeginning = (entry: OldQuestion | WaitEntry): object =>
  entry.until === undefined ? entry : { ...entry, began: entry.since };

/** In format 1, a pause listed its questions in full. */
function upgradeEnd({ interrupts, ...entry }: OldEnd): EndEntry {
  return interrupts ? { ...entry, open: { set: interrupts.map(({ id }) => id) } } : entry;
}

/** In format 2, each answer was a message of its own. */
function upgradeAnswer({ at, id, value }: OldAnswer): InboxMessage {
  return { type: "answers", at, answers: [[id, value]] };
}
