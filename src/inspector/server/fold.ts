import type { Entry, StoredWrite } from "../../durable/format/entries.js";
import type { Values } from "../../shared/plain.js";
import type { Message } from "../../state/message.js";
import { applyEdits, type MessageEdit } from "../../state/message-edits.js";

/**
 * A state without its graph: the writes up to and with a step's, in the order of the journal. It
 * knows no branches, filters or merge strategies, and of a field with a reducer only the last write.
 */
export function foldWrites(from: Values, entries: readonly Entry[], stepId?: string): Values {
  const last = entries.findLastIndex((entry) => entry.type === "step" && entry.step === stepId);
  const state = new Map(Object.entries(from));
  for (const entry of last < 0 ? entries : entries.slice(0, last + 1)) {
    if (entry.type === "step" && !entry.parent) {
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
  // A graph that `ctx.call` runs has a state of its own.
  if ("calls" in entry) return [];
  if (entry.type === "update" || entry.type === "emit") return entry.writes;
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
