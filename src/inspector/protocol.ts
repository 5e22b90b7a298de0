// What the server and the page say to each other. All of it is JSON.
import type { RunRecord, RunStatus } from "../durable/store/store.js";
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

export interface Overview {
  readonly store: string;
  readonly module: string | undefined;
  /** Why the module did not load. */
  readonly fault: Fault | undefined;
  readonly graph: (Drawing & { readonly fields: readonly StateField[] }) | undefined;
  /** Why nothing can be started or changed, if that is so. */
  readonly readOnly: string | undefined;
}

export type RunRow = Omit<RunRecord, "token">;

export interface ListQuery {
  /** With `threads`, only the newest matching run of each thread. */
  readonly of: "runs" | "threads";
  readonly status?: RunStatus | undefined;
  readonly metadata?: Readonly<Record<string, string>> | undefined;
  readonly threadId?: string | undefined;
  readonly after?: string | undefined;
}

export interface Listing {
  readonly rows: readonly RunRow[];
  /** The `after` of the next page. */
  readonly next: string | undefined;
}

export type StepStatus = "done" | "failed" | "running" | "paused" | "cancelled";

/** As much of a step as the graph, the timeline and the list need. Empty lists are left out. */
export interface StepRow {
  /** Its `stepId`, with a count if that recurs. */
  readonly id: string;
  /** The enclosing subgraph nodes, then its own. */
  readonly names: readonly string[];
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

/** What a run waits for. */
export interface Pending {
  readonly runId: string;
  readonly questions: readonly Question[];
  readonly waits: readonly { node: string; name?: string; until?: number }[];
  /** Whether the module's graph can act on the run. */
  readonly canAct: boolean;
}

export interface RunView extends Pending {
  readonly record: RunRow;
  readonly startedAt: number;
  readonly duration: number;
  readonly drawing: Drawing;
  /** True if the drawing comes from the steps, for want of the graph. */
  readonly isInferred: boolean;
  readonly steps: readonly StepRow[];
  readonly error: Fault | undefined;
}

export interface StateView {
  readonly state: JsonObject;
  /** True if it is folded from the writes, for want of the graph's reducers and merges. */
  readonly isFolded: boolean;
}

export interface RunDetail extends StateView {
  readonly input: JsonObject;
  readonly updates: readonly JsonObject[];
  readonly steers: readonly JsonObject[];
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
  readonly after: StateView | undefined;
}

export interface ThreadView {
  readonly state: JsonObject;
  /** Its holder, or else its newest run. */
  readonly run: (Pending & { status: RunStatus; error: Fault | undefined }) | undefined;
  readonly rows: readonly RunRow[];
}

export interface Difference {
  readonly label: string;
  readonly left: Json | undefined;
  readonly right: Json | undefined;
}

export interface Comparison {
  readonly statuses: readonly [RunStatus, RunStatus];
  readonly fields: readonly Difference[];
  /** The first of the steps that differ. */
  readonly steps: readonly (Difference & { readonly id: string })[];
  readonly differentSteps: number;
  readonly equalSteps: number;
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
  compare(request: OfRun<{ other: string }>): Promise<Comparison>;
  fixture(request: OfRun): Promise<{ file: string; text: string; test: string }>;
}

/** Each gives the id of the run that it made or acted on. */
export interface Actions {
  start(request: { input: Json; threadId?: string | undefined }): Promise<string>;
  answer(request: OfRun<{ id: string; value: Json | undefined }>): Promise<string>;
  notify(request: OfRun<{ name: string; value: Json | undefined }>): Promise<string>;
  cancel(request: OfRun): Promise<string>;
  resume(request: OfRun): Promise<string>;
  fork(request: OfRun<{ step: string; update: Json | undefined }>): Promise<string>;
}

export type Calls = Queries & Actions;

/** A caller that has the result with this `tag` already, and says so, gets status 204 instead. */
export type Reply<Result> =
  { readonly tag: string; readonly result: Result } | { readonly fault: Fault };
