// Where a thread stood before one of its turns.
import type { Values } from "../../shared/plain.js";
import { diff } from "../format/diff.js";
import type { RunEntry, SteerEntry } from "../format/entries.js";
import { allEntries, startOf, type StoredRun } from "../journal/run-repository.js";
import type { Host } from "../read/host.js";
import { committedState } from "../read/look-back.js";

/** A length of the thread's log, and what is to be added to the state at that. */
export interface RewindPoint {
  readonly rewindTo: number;
  readonly rewindPatch: RunEntry["rewindPatch"];
}

/** Nothing for a turn that has not begun. One that has joined a run keeps what that had written by then. */
export async function pointBefore(host: Host, turn: StoredRun): Promise<RewindPoint | undefined> {
  const { repository } = host;
  const { runId, joined } = turn.record;
  const run = joined === undefined ? turn : await repository.load(joined);
  const { record, index } = run;
  if (index.threadLength === undefined) return undefined;
  const rewindTo = startOf(index)!;
  if (joined === undefined) return { rewindTo, rewindPatch: index.header.rewindPatch };

  const entries = await allEntries(run);
  const at = entries.findLastIndex((entry) => entry.type === "steer" && entry.id === runId);
  if (at < 0) return undefined;
  const written = await committedState(host, { ...run, pages: () => [entries.slice(0, at)] });
  const state: Values = { ...(await repository.baseOf(run)), ...written };
  return { rewindTo, rewindPatch: diff(await repository.threadAt(record, rewindTo), state) };
}

/** The writes of a turn's input, in its own run or in the one that it has joined. */
export async function writesOfInput(
  { repository }: Host,
  { record, index }: StoredRun,
): Promise<SteerEntry["writes"]> {
  if (record.joined === undefined) return index.opening?.deltas?.flat() ?? [];
  const taker = await repository.store.get(record.joined);
  for await (const page of taker ? repository.pages(taker) : []) {
    for (const entry of page)
      if (entry.type === "steer" && entry.id === record.runId) return entry.writes;
  }
  return [];
}
