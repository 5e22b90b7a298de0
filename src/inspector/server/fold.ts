import type { Entry, StoredWrite } from "../../durable/format/entries.js";
import type { Values } from "../../shared/plain.js";
import type { Message } from "../../state/message.js";
import { applyEdits, type MessageEdit } from "../../state/message-edits.js";

const callOf = (entry: Entry) => ("calls" in entry ? entry.calls?.at(-1) : undefined);

/**
 * A state without its graph: the writes of the first `count` entries, in the order of the journal. It
 * knows no branches, filters or merge strategies, and of a field with a reducer only the last write.
 * A graph that `ctx.call` runs has a state of its own, which is given for a step within it.
 */
export function foldWrites(
  from: Values,
  entries: readonly Entry[],
  count: number,
  stepId?: string,
): Values {
  const own = entries.find((entry) => "node" in entry && entry.step === stepId);
  const call = own && callOf(own);
  const state = new Map(call === undefined ? Object.entries(from) : []);
  for (const entry of entries.slice(0, count)) {
    if (callOf(entry) !== call) continue;
    // After a failure, a call begins anew.
    if (entry.type === "step" && entry.called) state.clear();
    if (entry.type === "step" && (!entry.parent || entry.called)) {
      for (const [name, value] of Object.entries(entry.defaults ?? {})) {
        if (!state.has(name)) state.set(name, value);
      }
    }
    for (const write of writesOf(entry, entries)) {
      state.set(write.name, applied(state.get(write.name), write));
    }
  }
  return Object.fromEntries(state);
}

function writesOf(entry: Entry, entries: readonly Entry[]): readonly StoredWrite[] {
  if (entry.type === "update" || entry.type === "emit" || entry.type === "steer")
    return entry.writes;
  if (entry.type !== "step" && entry.type !== "fork") return [];
  // A fork's step is committed once more when it has its routes.
  const isRepeated =
    entry.type === "fork" &&
    entry !== entries.findLast((other) => "deltas" in other && other.step === entry.step);
  return isRepeated ? [] : (entry.deltas?.flat() ?? []);
}

function applied(before: unknown, { kind, of, value }: StoredWrite): unknown {
  if (kind !== "update") return value;
  if (of === "sum") return Number(before ?? 0) + (value as number);
  if (of === "append") return [...((before ?? []) as unknown[]), ...(value as unknown[])];
  if (of === "messages") return applyEdits((before ?? []) as Message[], value as MessageEdit[]);
  return value;
}
