// What the server and the page say to each other. All of it is JSON.
import type { RunRecord, RunStatus, ThreadInfo } from "../durable/store/store.js";
import type { GraphDescription } from "../plan/description.js";
import type { FieldKind } from "../state/field.js";

export type Json = null | boolean | number | string | readonly Json[] | JsonObject;
export interface JsonObject {
  readonly [key: string]: Json;
}

/** The parts of a JSON Schema that a form reads. */
export interface Schema {
  readonly type?: string;
  readonly enum?: readonly Json[];
  readonly default?: Json;
  readonly description?: string;
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly required?: readonly string[];
}

export interface Fault {
  readonly message: string;
  readonly code?: string | undefined;
  readonly stack?: string | undefined;
  readonly cause?: Fault | undefined;
}

/** A graph's topology, and its picture as SVG. */
export interface Drawing {
  readonly description: GraphDescription;
  readonly svg: string;
}

export interface StateField {
  readonly name: string;
  readonly kind: FieldKind;
  readonly isRequired: boolean;
  /** Of a write to it. */
  readonly schema: Schema;
}

export type Labels = Readonly<Record<string, string>>;

export interface Overview {
  readonly store: string;
  /** The files that the graph comes from. */
  readonly module: string | undefined;
  /** The recordings that are open. Each `id` serves as a run's. */
  readonly recordings: readonly { id: string; name: string; status: RunStatus }[];
  /** Why the module did not load. */
  readonly fault: Fault | undefined;
  readonly graph: (Drawing & { readonly fields: readonly StateField[] }) | undefined;
  /** Why nothing can be started or changed, if that is so. */
  readonly readOnly: string | undefined;
}

export type RunRow = Omit<RunRecord, "token">;

export interface ListQuery {
  readonly of: "runs" | "threads";
  readonly status?: RunStatus | undefined;
  /** A value may be a UUID's first part. */
  readonly metadata?: Labels | undefined;
  /** Each must be within an id, the graph's name or a label. */
  readonly words?: readonly string[] | undefined;
  readonly after?: string | undefined;
}

export interface Listing {
  readonly rows: readonly RunRow[];
  readonly threads: readonly ThreadInfo[];
  /** The `after` of the next page. */
  readonly next: string | undefined;
  /** How many it has looked at, if it has stopped before the page was full. */
  readonly searched?: number | undefined;
}

/** What models have reported. `cached` is part of `input`. */
export interface Tokens {
  readonly calls: number;
  readonly input: number;
  readonly output: number;
  readonly cached: number;
}

export type StepStatus = "done" | "failed" | "running" | "paused" | "cancelled";

/** As much of a step as the graph, the timeline and the list need. Empty lists are left out. */
export interface StepRow {
  /** Its `stepId`, with a count if that recurs. */
  readonly id: string;
  /** The enclosing subgraph nodes, then its own. */
  readonly names: readonly string[];
  /** The tool that it runs, or asks leave for. */
  readonly tool?: string | undefined;
  readonly tokens?: Tokens | undefined;
  /** True if a fork has it from its source. */
  readonly isCopied?: true | undefined;
  readonly status: StepStatus;
  readonly start: number;
  readonly end?: number | undefined;
  /** The fields that it wrote. */
  readonly wrote?: readonly string[] | undefined;
  /** When attempts failed. */
  readonly retries?: readonly number[] | undefined;
  /** When each question or wait began, and ended. */
  readonly waits?: readonly (readonly [start: number, end: number | null])[] | undefined;
  readonly error?: string | undefined;
}

export interface Question {
  readonly id: string;
  readonly node: string;
  readonly value: Json;
  readonly schema: Schema | undefined;
  readonly refused: string | undefined;
  readonly until: number | undefined;
}

export interface OpenWaitView {
  readonly node: string;
  readonly name?: string | undefined;
  readonly child?: string | undefined;
  readonly until?: number | undefined;
  /** Why its schema dropped the last notice. */
  readonly refused?: string | undefined;
}

/** What a run waits for. */
export interface Pending {
  readonly runId: string;
  readonly questions: readonly Question[];
  readonly waits: readonly OpenWaitView[];
  /** The nodes that it is paused before. */
  readonly breakpoints: readonly string[];
  /** Whether the module's graph can act on the run. */
  readonly canAct: boolean;
  /** Whether it has ended for good. */
  readonly isFinal: boolean;
}

/** Of a running run: whether its process is gone. A store cannot tell for a graph without a name. */
export type Owner = "alive" | "lost" | "unknown";

export interface RunView extends Pending {
  readonly record: RunRow;
  readonly owner?: Owner | undefined;
  /** The name of the recording, if it is in no store. */
  readonly file: string | undefined;
  /** The run that it is a fork or a rerun of. */
  readonly source: string | undefined;
  /** The paths of the nodes in the newest version of its graph. None if it cannot be rerun. */
  readonly rerunNodes: readonly string[];
  /** Of a rerun: the paths of the steps that ran, and of those that were taken from its source. */
  readonly rerun:
    { readonly ran: readonly string[]; readonly reused: readonly string[] } | undefined;
  /** What a fork of it can write. */
  readonly fields: readonly StateField[];
  readonly startedAt: number;
  /** As the steps' times, without the age that a fork's source had. */
  readonly duration: number;
  readonly drawing: Drawing;
  /** Why the drawing comes from the steps and not from the graph, if it does. */
  readonly inferred: string | undefined;
  readonly steps: readonly StepRow[];
  readonly tokens: Tokens | undefined;
  readonly error: Fault | undefined;
}

export interface StateView {
  readonly state: JsonObject;
  /** True if it is folded from the writes, for want of the graph's reducers and merges. */
  readonly isFolded: boolean;
}

export interface RunDetail extends Partial<StateView> {
  readonly input: JsonObject;
  readonly updates: readonly JsonObject[];
  readonly steers: readonly JsonObject[];
  /** The edits of forks, each with the node that it came after. */
  readonly edits: readonly { readonly after: string | undefined; readonly delta: JsonObject }[];
  readonly children: readonly RunRow[];
  readonly hasMoreChildren: boolean;
}

export interface WaitView {
  readonly kind: "question" | "sleep" | "notice" | "breakpoint";
  readonly name: string | undefined;
  readonly status: string;
  readonly until: number | undefined;
  readonly asked: Json | undefined;
  readonly received: Json | undefined;
}

export interface StepDetail {
  readonly id: string;
  readonly writes: readonly JsonObject[];
  readonly routes: readonly { readonly to: string; readonly sent: Json | undefined }[];
  readonly routeCount: number;
  readonly attempts: readonly { attempt: number; duration: number; error: Fault }[];
  readonly waits: readonly WaitView[];
  readonly error: Fault | undefined;
  readonly hasEach: boolean;
  /** What forks wrote after it. */
  readonly edits: readonly JsonObject[];
  readonly call: { readonly name: string; readonly input: Json } | undefined;
  readonly related: readonly { readonly title: string; readonly steps: readonly string[] }[];
  readonly children: readonly RunRow[];
  readonly memories: readonly MemoryUse[];
  readonly requests: readonly RequestView[];
  /** Of a step that is not done. */
  readonly before: StateView | undefined;
  readonly after: StateView | undefined;
}

/** One call of a model. */
export interface RequestView {
  readonly attempt: number;
  readonly model: string;
  readonly isSummary: boolean;
  readonly system: Json | undefined;
  readonly tools: readonly JsonObject[];
  /** Absent if the state that they refer to cannot be made. */
  readonly messages: readonly JsonObject[] | undefined;
  /** True if that state is folded from the writes. */
  readonly isFolded: boolean;
  readonly tokens: Tokens | undefined;
}

export interface MemoryUse {
  readonly did: "Recalled" | "Remembered";
  readonly name: string;
  readonly key: string;
  readonly values: JsonObject;
}

export interface MemoryView {
  /** The fields that have been written to. */
  readonly values: JsonObject;
  /** Writes that only their field's reducer could apply. */
  readonly unapplied: readonly JsonObject[];
}

export interface ScheduleView {
  /** Whose it is, such as `graph orders`. */
  readonly scope: string;
  readonly name: string;
  readonly cron: string;
  readonly timeZone: string;
  readonly nextAt: number;
  readonly input: Json;
  readonly last: RunRow | undefined;
  readonly fault?: Fault | undefined;
}

export interface ThreadView {
  readonly state: JsonObject;
  /** Its holder, or else the run that ended last. */
  readonly run:
    (Pending & { status: RunStatus; error: Fault | undefined; owner?: Owner }) | undefined;
  /** That of its newest run, with which a message can join the one in flight. */
  readonly metadata: Labels;
  /** The inputs that have been sent, and are not in the state yet. */
  readonly waiting: readonly { readonly id: string; readonly input: JsonObject }[];
  /** Its newest runs. */
  readonly rows: readonly (RunRow & { readonly tokens?: Tokens | undefined })[];
  readonly runCount: number;
  /** Of all its runs. */
  readonly tokens: Tokens | undefined;
}

/** A stretch of text that both sides have, or only one. */
export type Stretch = readonly [side: "both" | "left" | "right", text: string];

export interface Difference {
  readonly label: string;
  /** The side that has no such field or step. */
  readonly absent: "left" | "right" | undefined;
  readonly stretches: readonly Stretch[];
}

export interface Comparison {
  readonly statuses: readonly [RunStatus, RunStatus];
  readonly fields: readonly Difference[];
  /** The first `count` of the steps that differ. */
  readonly steps: readonly (Difference & { readonly id: string })[];
  readonly differentSteps: number;
  readonly equalSteps: number;
}

/** The first `count` of the entries that a journal or a recording has. */
export interface Raw {
  readonly entries: readonly Json[];
  readonly total: number;
}

type OfRun<More = unknown> = { readonly runId: string } & More;

/** Each is `POST /api/<name>`. These change nothing. */
export interface Queries {
  overview(request: object): Promise<Overview>;
  list(request: ListQuery): Promise<Listing>;
  run(request: OfRun): Promise<RunView>;
  detail(request: OfRun): Promise<RunDetail>;
  step(request: OfRun<{ step: string }>): Promise<StepDetail>;
  thread(request: { threadId: string }): Promise<ThreadView>;
  compare(request: OfRun<{ other: string; count?: number }>): Promise<Comparison>;
  raw(request: OfRun<{ step?: string | undefined; count: number }>): Promise<Raw>;
  memory(request: { name: string; key: string }): Promise<MemoryView>;
  schedules(request: object): Promise<readonly ScheduleView[]>;
  fixture(request: OfRun): Promise<{ file: string; text: string; test: string }>;
}

interface Stepwise {
  /** Whether the run is to pause before each step. */
  readonly isStepwise?: boolean | undefined;
}

export interface Start extends Stepwise {
  readonly input: Json;
  readonly threadId?: string | undefined;
  readonly metadata?: Labels | undefined;
  /** Whether the input may join the run that holds the thread. */
  readonly steers?: boolean | undefined;
}

/** Each but `notify` gives the id of the run that it made or acted on. */
export interface Actions {
  start(request: Start): Promise<string>;
  answer(request: OfRun<{ id: string; value: Json | undefined }>): Promise<string>;
  /** Says whether a step has taken the notice. Rejects if its schema has refused it. */
  notify(request: OfRun<{ name: string; value: Json | undefined }>): Promise<"taken" | "kept">;
  cancel(request: OfRun): Promise<string>;
  resume(request: OfRun<Stepwise>): Promise<string>;
  /** Without a `step`, from before the first. */
  fork(
    request: OfRun<Stepwise & { step: string | undefined; update: Json | undefined }>,
  ): Promise<string>;
  /** Gives the id of the new run's recording, when it has ended. */
  rerun(request: OfRun<{ changed: readonly string[]; keep: readonly string[] }>): Promise<string>;
  /** Takes the text of a recording, and stores nothing. */
  open(request: { name: string; text: string }): Promise<string>;
}

export type Calls = Queries & Actions;

/** A caller that has the result with this `tag` already, and says so, gets status 204 instead. */
export type Reply<Result> =
  { readonly tag: string; readonly result: Result } | { readonly fault: Fault };
