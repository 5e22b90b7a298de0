// What the page can ask of the server. Every request and result is JSON.
import type { Comparison, Raw, RunDetail, RunView, ThreadView } from "./run.js";
import type { StepDetail } from "./step.js";
import type { ListQuery, Listing, MemoryView, Overview, ScheduleView } from "./store.js";
import type { Fault, Json, Labels } from "./values.js";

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
