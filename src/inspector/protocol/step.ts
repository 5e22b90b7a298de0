// What the page shows of a step.
import type { Fault, Json, JsonObject, RunRow, StateView, Tokens } from "./values.js";

export type StepStatus = "done" | "failed" | "running" | "paused" | "cancelled";

/** As much of a step as the graph, the timeline and the list need. Empty lists are left out. */
export interface StepRow {
  /** Its `stepId`, with a count if that recurs. */
  readonly id: string;
  /** The enclosing subgraph nodes, then its own. */
  readonly names: readonly string[];
  /** The tool that it runs, or asks approval for. */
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

/** The `stepId` in the `id` of a row. */
export const stepIdOf = (id: string): string => id.split("~", 1)[0]!;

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
