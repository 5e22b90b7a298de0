// The journal's format, which docs/internals/journal.md describes. Stored runs depend on every key in
// entries/, and on those of `Write`, `FieldChange`, `MessageEdit` and `Patch`: a change needs a new
// format version. `upgrade.ts` gives the entries of older formats these shapes.
import type {
  EndEntry,
  NoteEntry,
  OwnerEntry,
  RunEntry,
  SteerEntry,
  UpdateEntry,
} from "./entries/runs.js";
import type {
  CatchUpEntry,
  DiscardEntry,
  EmitEntry,
  ForkEntry,
  MergeEntry,
  RecallEntry,
  RequestEntry,
  StepEntry,
} from "./entries/steps.js";
import type { UndoEntry } from "./entries/undo.js";
import type {
  AnswersEntry,
  CallEntry,
  FailedOnceEntry,
  IntentEntry,
  InterruptEntry,
  OnceEntry,
  ParkEntry,
  RefusalEntry,
  SettleEntry,
  UnparkEntry,
  WaitEntry,
} from "./entries/waits.js";

export * from "./entries/common.js";
export * from "./entries/others.js";
export * from "./entries/runs.js";
export * from "./entries/steps.js";
export * from "./entries/undo.js";
export * from "./entries/waits.js";

const UNDO_TYPES: readonly string[] = ["debt", "halt", "drop", "undone", "copied"];

export const isUndoEntry = (entry: Entry): entry is UndoEntry => UNDO_TYPES.includes(entry.type);

/** A piece of an entry that is too large for one text. Readers skip it. */
export interface PartEntry {
  readonly type: "part";
}

export type Entry =
  | PartEntry
  | RunEntry
  | StepEntry
  | ForkEntry
  | EmitEntry
  | MergeEntry
  | DiscardEntry
  | InterruptEntry
  | WaitEntry
  | AnswersEntry
  | SettleEntry
  | RefusalEntry
  | ParkEntry
  | UnparkEntry
  | UpdateEntry
  | SteerEntry
  | CatchUpEntry
  | IntentEntry
  | OnceEntry
  | FailedOnceEntry
  | CallEntry
  | RecallEntry
  | UndoEntry
  | NoteEntry
  | RequestEntry
  | OwnerEntry
  | EndEntry;

/** Whether the run gains or loses an owner with this entry, which ends whatever was in flight. */
export const isHandover = ({ type }: Entry): boolean =>
  type === "claim" || type === "release" || type === "end";

/** The run that a turn has joined, if the entry says so. */
export const joinedBy = (entry: Entry): string | undefined =>
  entry.type === "end" ? entry.joined : undefined;

/** The same object without its `undefined` keys, which JSON could not give back. */
export function defined<T extends object>(fields: { [Key in keyof T]: T[Key] | undefined }): T {
  const kept: Record<string, unknown> = {};
  for (const key in fields) if (fields[key] !== undefined) kept[key] = fields[key];
  return kept as T;
}
