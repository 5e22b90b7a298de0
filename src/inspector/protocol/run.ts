// What the page shows of a run, a thread, and two runs side by side.
import type { RunStatus } from "../../durable/store/store.js";
import type { StepRow } from "./step.js";
import type {
  Drawing,
  Fault,
  Json,
  JsonObject,
  Labels,
  RunRow,
  Schema,
  StateField,
  StateView,
  Tokens,
} from "./values.js";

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

export interface RunDetail extends Partial<StateView> {
  readonly input: JsonObject;
  readonly updates: readonly JsonObject[];
  readonly steers: readonly JsonObject[];
  /** The edits of forks, each with the node that it came after. */
  readonly edits: readonly { readonly after: string | undefined; readonly delta: JsonObject }[];
  readonly children: readonly RunRow[];
  readonly hasMoreChildren: boolean;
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
