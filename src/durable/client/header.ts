import { v4 as uuid } from "uuid";
import type { Values } from "../../shared/plain.js";
import { encodeChecked } from "../format/encode-checked.js";
import { defined, type RunEntry, type StoredOptions } from "../format/entries.js";
import type { TurnOptions } from "../option-types.js";
import type { NewRun } from "../store/store.js";

/** What a caller says of a new run, as far as its first entry keeps that. */
export interface HeaderOptions extends StoredOptions, Pick<TurnOptions, "ifBusy"> {
  readonly threadId?: string | undefined;
  readonly keepPartial?: boolean | undefined;
}

export interface Submission extends HeaderOptions, TurnOptions {
  readonly runId: string;
  /** Without it, the same id twice is one run. */
  readonly mustBeNew?: true | undefined;
  readonly tick?: NewRun["tick"];
}

export type HeaderFields = {
  readonly [
    Name in "lineage" | "from" | "input" | "rewindTo" | "rewindPatch" | "entryPoints" | "fork"
  ]?: RunEntry[Name] | undefined;
};

/** The first entry of a new run's journal. */
export function headerOf(options: HeaderOptions, fields: HeaderFields): RunEntry {
  const { maxTurns, timeout, concurrency, pauseBefore, threadId, keepPartial } = options;
  const kept = defined<StoredOptions>({
    maxTurns,
    timeout,
    concurrency,
    pauseBefore: pauseBefore === true || (pauseBefore && [...pauseBefore]),
  });
  return defined<RunEntry>({
    type: "run",
    at: Date.now(),
    options: Object.keys(kept).length > 0 ? kept : undefined,
    suffix: `-${uuid().slice(0, 8)}`,
    keepPartial: keepPartial && threadId !== undefined ? true : undefined,
    steers: options.ifBusy === "steer" && threadId !== undefined ? true : undefined,
    ...fields,
  });
}

export const headerText = (header: RunEntry, maxBytes: number): string =>
  encodeChecked(header, maxBytes, () => ({
    what: "The input",
    parts: Object.entries({ ...header.from, ...(header.input as Values) }),
  }));
