// Memories and schedules, read from the store alone. Their own readers may tidy it, and need a graph.
import type { Schedule, Store } from "rxfabric/durable";
import { decode } from "../../durable/format/codec.js";
import { anId } from "../../durable/options.js";
import type { StoredSchedule } from "../../durable/store/shared-data.js";
import { checkOptions, required } from "../../shared/options.js";
import { quote } from "../../shared/wording.js";
import { condense, type KindedWrite } from "../../state/memory-writes.js";
import type { MemoryView, ScheduleView } from "../protocol/store.js";
import { rowOf } from "./listing.js";
import { faultOf, toJson, fieldsToJson } from "./to-json.js";

/** A store has no list of graphs and queues, so those of this many runs stand for it. */
const RUNS_FOR_SCOPES = 1000;

export async function memoryIn(store: Store, name: string, key: string): Promise<MemoryView> {
  checkOptions("A memory", { name, key }, { name: required(anId), key: required(anId) });
  const log = await store.readMemory({ name, key });
  const where = () => `An entry of the memory ${quote(name)}`;
  const stored = log?.entries.flatMap(
    (text) => decode<{ writes: KindedWrite[] }>(text, where).writes,
  );
  const { writes } = condense(stored ?? [], undefined);
  const whole = writes.filter(({ kind }) => kind !== "update");
  return {
    values: fieldsToJson(Object.fromEntries(whole.map((write) => [write.name, write.value]))),
    unapplied: writes
      .filter(({ kind }) => kind === "update")
      .map((write) => fieldsToJson({ [write.name]: write.value })),
  };
}

export async function schedulesIn(
  store: Store,
  graph: string | undefined,
): Promise<ScheduleView[]> {
  const runs = await store.list({ order: "newest", limit: RUNS_FOR_SCOPES });
  const scopes = new Set(
    [{ graph, queue: null }, ...runs].flatMap((run) => {
      if (run.queue !== null) return `queue ${run.queue}`;
      return run.graph === undefined ? [] : `graph ${run.graph}`;
    }),
  );
  const stored = await Promise.all([...scopes].map((scope) => store.schedules(scope)));
  const views = await Promise.all(stored.flat().map((schedule) => viewOf(store, schedule)));
  return views.sort((a, b) => a.nextAt - b.nextAt);
}

async function viewOf(store: Store, stored: StoredSchedule): Promise<ScheduleView> {
  const { scope, name, text, dueAt: nextAt } = stored;
  const known = { scope, name, nextAt, cron: "", timeZone: "", input: {}, last: undefined };
  try {
    const kept = decode<Schedule>(text, () => `Schedule ${quote(name)}`);
    const last = kept.lastRunId === undefined ? undefined : await store.get(kept.lastRunId);
    const { cron, timeZone, input } = kept;
    return { ...known, cron, timeZone, input: toJson(input), last: last && rowOf(last) };
  } catch (error) {
    return { ...known, fault: faultOf(error) };
  }
}
