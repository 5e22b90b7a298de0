import type {
  Detour,
  EffectEnding,
  EffectResult,
  EndStatus,
  Recall,
  Remembered,
} from "../../engine/index.js";
import type { Limits } from "../../plan/plan.js";
import type { FieldKind } from "../../state/field.js";
import type { GraphErrorCode } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { FieldChange } from "../../state/reshape.js";
import type { Write } from "../../state/write.js";
import type { Patch } from "./patch.js";

// The journal's format, which docs/internals/journal.md describes. Stored runs depend on every name
// here, and on those of `Write`, `FieldChange`, `MessageEdit` and `Patch`: a change needs a new
// format version. `upgrade.ts` gives the entries of older formats these shapes.

/** `of` is the kind that the field had. */
export type StoredWrite = Write & { readonly of: FieldKind };
export type StoredVerdict = FieldChange & { readonly of: FieldKind };

export interface StoredError {
  readonly name: string;
  readonly message: string;
  readonly stack?: string;
  /** Only a `GraphError` has these three. Another error's code is among its `details`. */
  readonly code?: GraphErrorCode;
  readonly node?: string;
  readonly path?: readonly string[];
  /** The nearest built-in class, unless that is `name`. */
  readonly class?: string;
  /** Its status, code and request id, under its own names for them. */
  readonly details?: Readonly<Record<string, string | number>>;
  /** A thrown primitive, or the JSON form of a thrown plain object or list. */
  readonly value?: unknown;
  /** In place of a `value` that is too long: how its JSON begins. */
  readonly json?: string;
  readonly cause?: StoredError;
  /** The first of an `AggregateError`'s. */
  readonly errors?: readonly StoredError[];
}

export interface StoredExit {
  readonly to: string;
  readonly sent?: readonly StoredWrite[];
  readonly verdicts?: readonly StoredVerdict[];
}

/** The nodes before which a run pauses. With `true`, all. */
export type Breakpoints = readonly string[] | true;

/** The options that a run keeps when it is resumed. */
export interface StoredOptions extends Limits {
  readonly pauseBefore?: Breakpoints | undefined;
}

interface Timed {
  /** Epoch milliseconds. */
  readonly at: number;
}

interface InCalls {
  /** The ids of the `ctx.call`s around it, outermost first: each is its step's id, `:` and its key. */
  readonly calls?: readonly string[];
}

export interface StepPlace extends InCalls {
  readonly step: string;
  readonly node: string;
  readonly path?: readonly string[];
  /** Absent for the first. */
  readonly attempt?: number;
  /** For each node of `path`, the attempt that it was at. Absent if all were at their first. */
  readonly pathAttempts?: readonly number[];
  /** Present if it runs its node's `compensate`: the step that it undoes. */
  readonly compensates?: string;
  /** When the step began, or last started over. */
  readonly since: number;
}

/** What a child knows of the runs that wait for it. */
export interface Lineage {
  /** Its parent's. */
  readonly token: string;
  /** Their number. */
  readonly depth: number;
  /** The keys of their locks. */
  readonly locks: readonly string[];
}

export interface RunEntry extends Timed {
  readonly type: "run";
  readonly options?: StoredOptions;
  /** The state to start from, for a run on no thread. */
  readonly from?: Values;
  /** The length of the thread's log at the state to start from, if that is not the latest. */
  readonly rewindTo?: number;
  /** What is added to that state: the work of a run up to the input that this turn takes the place of. */
  readonly rewindPatch?: Patch | undefined;
  /** Whether the run that holds its thread may take its input. */
  readonly steers?: true;
  /** The nodes that the graph begins at, if it has no name to be known by. */
  readonly entryPoints?: readonly string[];
  /** Unchecked. Absent if the step at `START` was stored in the same commit. */
  readonly input?: unknown;
  /** Ends the id of each question, so that no other run's has the same. */
  readonly suffix?: string;
  readonly keepPartial?: true;
  /** Of a child that is not detached. */
  readonly lineage?: Lineage;
  /** Of a fork: its source, and when the forks were made that the copied entries have been through. */
  readonly fork?: { readonly of: string; readonly earlier: readonly number[] };
}

export interface StepEntry extends Timed, StepPlace {
  readonly type: "step";
  /** When its node was done, if its routers then took time. */
  readonly workedUntil?: number;
  readonly deltas?: readonly (readonly StoredWrite[])[];
  /** What was added to memories in the same commit. In a `fork` entry, what is yet to be. */
  readonly remembered?: readonly Remembered[];
  /** The step's writes are those of its subgraph's steps, and then `deltas`. */
  readonly nested?: true;
  /** With `each`, a step has no deltas or exits, but the number of its `emit` entries. */
  readonly emitted?: number;
  /** Present if it has only routed the `emit` entry with this `index` of the step `emitter`. */
  readonly emitter?: string;
  readonly index?: number;
  /** For each of the node's routers, in order. */
  readonly routes?: readonly (readonly StoredExit[])[];
  /** For each plain edge that has a filter. */
  readonly filters?: readonly (StoredExit & { readonly group: string })[];
  /** At `START`: the defaults drawn, the length of the thread's log, and the step that the graph is within. */
  readonly defaults?: Values;
  readonly thread?: number;
  readonly parent?: string;
  /** At the `START` of a called graph. */
  readonly called?: {
    /** The steps around it, outermost first. The call ends with an attempt of any of them. */
    readonly within: readonly string[];
    readonly toolCallId?: string;
    /** Whether its tool gives all of its state to the model. */
    readonly isTold?: true;
  };
  /** Within a call: from the called graph's writes so far, folded by their kinds, to its state. */
  readonly shown?: Patch;
}

/** A step whose work is given and whose routes are still to be decided: where a fork goes on, or a router failed. */
export interface ForkEntry extends Omit<StepEntry, "type" | "routes" | "filters"> {
  readonly type: "fork";
  /** Its router or filter has failed. An update or a corrected answer makes its node run again. */
  readonly failed?: true;
}

/** A delta has left a step with `each`. A `step` entry with its exits follows. */
export interface EmitEntry extends Timed, StepPlace {
  readonly type: "emit";
  readonly writes: readonly StoredWrite[];
  /** As in a `step` entry. */
  readonly shown?: Patch;
  /** What is to be added to memories with that entry. */
  readonly remembered?: readonly Remembered[];
}

export interface MergeEntry extends InCalls {
  readonly type: "merge";
  readonly step: string;
  readonly node: string;
  readonly verdicts: readonly StoredVerdict[];
}

/** A failed attempt that a retry, after `delay`, or else `onError` has replaced. */
export interface DiscardEntry extends Timed, StepPlace {
  readonly type: "discard";
  readonly error: StoredError;
  readonly delay?: number;
  /** Of a subgraph: the steps in it that the error came through, innermost first. */
  readonly failedSteps?: readonly StepPlace[];
}

interface OpenedWait extends Timed, StepPlace {
  readonly id: string;
  readonly key?: string;
  readonly until?: number;
  /** With `until`: when it was first made. */
  readonly began?: number;
  readonly detour?: Detour;
  /** The steps of the subgraph nodes on `path`. The wait ends with an attempt of any of them. */
  readonly within?: readonly string[];
}

export interface InterruptEntry extends OpenedWait {
  readonly type: "interrupt";
  readonly value?: unknown;
  /** Its place among the questions of its attempt, and 0 for a breakpoint. */
  readonly position: number;
  /** Whether it parks its step too, which on waking put all its questions again. So did format 1's. */
  readonly parks?: true;
  readonly schema?: Values;
  /** How many questions in a row it has taken the place of. */
  readonly changes?: number;
}

/** A sleep, with a `name` a wait for a notice, or one for the run `child`, which its first such entry creates. */
export interface WaitEntry extends OpenedWait {
  readonly type: "wait";
  readonly child?: string;
  /** How many children of its key had failed before, if any. */
  readonly failures?: number;
  readonly name?: string;
}

/** `message` is the position in the run's inbox of what the entry has used up. */
interface FromInbox {
  readonly message?: number;
}

export interface AnswersEntry extends Timed, FromInbox {
  readonly type: "answers";
  readonly answers: readonly (readonly [id: string, value: unknown])[];
}

/** A node is given the end of a wait: its time, the `value` of a notice, or else its answer. */
export interface SettleEntry extends Timed, FromInbox {
  readonly type: "settle";
  readonly step: string;
  readonly id: string;
  readonly byTime?: true;
  readonly value?: unknown;
}

/** An answer or a notice did not fit its schema. The wait is open again. */
export interface RefusalEntry extends Timed, FromInbox {
  readonly type: "refusal";
  readonly step: string;
  readonly id: string;
  readonly reason: string;
}

/** A step has nothing to do until one of its open waits can end. */
export interface ParkEntry {
  readonly type: "park";
  readonly step: string;
  readonly withdrawn?: readonly string[];
  /** Its waits may lose a race unseen to what `after` names, so it starts over at `until` too. */
  readonly recheck?: { readonly after: string; readonly until: number };
}

/** A parked attempt has gone on by its own work. If it is lost, the step starts over at once. */
interface UnparkEntry {
  readonly type: "unpark";
  readonly step: string;
}

/** A resume has written to every branch. */
export interface UpdateEntry extends Timed {
  readonly type: "update";
  readonly writes: readonly StoredWrite[];
  /** The questions that the same resume answered. */
  readonly answered?: readonly string[];
}

/** The input of the turn `id` has joined the run. */
export interface SteerEntry extends Timed {
  readonly type: "steer";
  readonly id: string;
  readonly writes: readonly StoredWrite[];
}

/** A step is to start from a state with the inputs of the first `count` steer entries. */
export interface CatchUpEntry {
  readonly type: "catch-up";
  readonly step: string;
  readonly count: number;
}

/** A graph that a step called has ended: with its final `state`, or without one in failure. */
export interface CallEntry extends Timed {
  readonly type: "call";
  readonly step: string;
  readonly id: string;
  readonly state?: Values;
}

/** An effect with `repeat: false` is about to run. If `dropped`, it has failed or waits, and may run again. */
export interface IntentEntry {
  readonly type: "intent";
  readonly step: string;
  readonly key: string;
  readonly dropped?: true;
}

interface OnceEntry extends EffectResult {
  readonly type: "once";
  readonly step: string;
  readonly key: string;
}

/** An effect has failed by itself. That holds for the rest of its attempt. */
export interface FailedOnceEntry extends EffectEnding {
  readonly type: "once";
  readonly step: string;
  readonly key: string;
  readonly error: StoredError;
  /** The steps around it. The failure is forgotten with an attempt of any of them. */
  readonly within?: readonly string[];
}

/** A step has read a memory. That holds for the rest of its attempt. */
export interface RecallEntry extends Recall {
  readonly type: "recall";
  readonly step: string;
  /** The steps around it. It is forgotten with an attempt of any of them. */
  readonly within?: readonly string[];
}

/** The node of a step with `compensate` is about to be called, or to run an effect; or its call is over. */
export interface DebtEntry extends InCalls {
  readonly type: "debt";
  readonly step: string;
  readonly did: "begin" | "effect" | "rest";
}

interface Blaming extends Timed, InCalls {
  readonly error?: StoredError;
  /** The steps that the error came through, innermost first. */
  readonly failedSteps?: readonly StepPlace[];
}

/** The run has stopped, or the subgraph of `step`, or its `call`. Compensations follow. */
export interface HaltEntry extends Blaming {
  readonly type: "halt";
  readonly step?: string;
  readonly call?: string;
  /** That of the pass's steps. */
  readonly path?: readonly string[];
  readonly error: StoredError;
  /** The ids of the waits that nobody waits for any more. */
  readonly withdrawn?: readonly string[];
}

/** After a halt, a step that had begun is stopped unfinished. If `owed`, it is compensated. */
export interface DropEntry extends Blaming {
  readonly type: "drop";
  readonly step: string;
  readonly owed?: true;
}

/** Nothing of a called graph is left to undo: it has returned, or these steps have been compensated. */
export interface UndoneEntry extends InCalls {
  readonly type: "undone";
  readonly step: string;
  readonly call: string;
  readonly compensated?: readonly string[];
}

/** The entries before it are another run's, so their steps are never compensated. */
interface CopiedEntry {
  readonly type: "copied";
}

export type UndoEntry = DebtEntry | HaltEntry | DropEntry | UndoneEntry | CopiedEntry;

const UNDO_TYPES: readonly string[] = ["debt", "halt", "drop", "undone", "copied"];

export const isUndoEntry = (entry: Entry): entry is UndoEntry => UNDO_TYPES.includes(entry.type);

/** What a middleware keeps for the run's later resumes, such as its first trace. */
interface NoteEntry {
  readonly type: "note";
  readonly name: string;
  readonly text: string;
}

/** From one place up to another: in the messages of a step's state, or among the `values` of requests. */
export type Span = readonly [source: "history" | "values", from: number, to: number];

/** What a model was sent. A number is a place among the `values` of such entries, since the last `anew`. */
export interface RequestEntry extends Timed {
  readonly type: "request";
  readonly step: string;
  readonly attempt: number;
  readonly purpose?: "summary";
  readonly model: string;
  readonly anew?: true;
  readonly values: readonly unknown[];
  readonly system: number;
  readonly tools: number;
  /** Its messages: so many of the spans of the request before, and then its own. */
  readonly kept: number;
  readonly spans: readonly Span[];
  /** The number of the state's messages, and the id of the last. */
  readonly history: readonly [length: number, lastId: unknown];
}

/** An owner begins to execute the run, or leaves it to the next. */
interface HandEntry extends Timed {
  readonly type: "claim" | "release";
}

export interface EndEntry extends Timed {
  readonly type: "end";
  readonly status: EndStatus;
  /** From the state at the end entry before, or else from the state that the run began with. */
  readonly patch?: Patch;
  /** Of a pause: the ids of the open waits in logical order, as a patch of the last pause's. */
  readonly open?: Patch;
  /** Whether the thread has kept the state of this failure or cancel, which makes it final. */
  readonly kept?: true;
  /** Whether the run has been undone, which makes it final too. */
  readonly compensated?: true;
  /** Of a turn that never ran: the run that has taken its input. */
  readonly joined?: string;
  /** As in the step at `START`, if that was never committed. */
  readonly thread?: number;
  readonly error?: StoredError;
  readonly failedSteps?: readonly StepPlace[];
}

/** A piece of an entry that is too large for one text. Readers pass over it. */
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
  | HandEntry
  | EndEntry;

/** Whether the run changes hands with this entry, so that whatever was in flight is over. */
export const isTurn = ({ type }: Entry): boolean =>
  type === "claim" || type === "release" || type === "end";

/** The run that a turn has joined, if the entry says so. */
export const joinedBy = (entry: Entry): string | undefined =>
  entry.type === "end" ? entry.joined : undefined;

/** A child has ended: with its final state, or with an error and the state that it had come to. */
export interface ChildMessage {
  readonly type: "child";
  readonly runId: string;
  readonly state?: Values;
  readonly error?: StoredError;
}

/** What is posted to a run's inbox. */
export type InboxMessage = Timed &
  (
    | { readonly type: "notice"; readonly name: string; readonly value?: unknown }
    | Pick<AnswersEntry, "type" | "answers">
    | ChildMessage
    | { readonly type: "cancel" | "compensable" }
  );

/** A change to a thread's state. */
export interface ThreadEntry extends Timed {
  /** The finished run that made it, if one did. */
  readonly runId?: string;
  /** Random text that is the same in all entries of a log. Format 1 has none. */
  readonly log?: string;
  /** From the state at the entry before. In a checkpoint, from that at the end of its `chain`. */
  readonly patch?: Patch;
  readonly checkpoint?: {
    readonly level: number;
    /** The positions of the checkpoints whose patches, in order, lead up to this one's. */
    readonly chain: readonly number[];
  };
}

/** The same object without its `undefined` keys, which JSON could not give back. */
export function defined<T extends object>(fields: { [Key in keyof T]: T[Key] | undefined }): T {
  const kept: Record<string, unknown> = {};
  for (const key in fields) if (fields[key] !== undefined) kept[key] = fields[key];
  return kept as T;
}
