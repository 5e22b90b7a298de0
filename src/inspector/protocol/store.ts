// What the page shows of the module and of the store as a whole.
import type { RunStatus, ThreadInfo } from "../../durable/store/store.js";
import type { Drawing, Fault, Json, JsonObject, Labels, RunRow, StateField } from "./values.js";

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
