// What a run's record says of what it needs next.
import type { Entry } from "../format/entries.js";
import { HOLDS_THREAD, type RunRecord } from "../store/store.js";

export const hasEnded = ({ status }: RunRecord): boolean => !HOLDS_THREAD.includes(status);

/** Whether the run changes hands with this entry, so that whatever was in flight is over. */
export const isTurn = ({ type }: Entry): boolean =>
  type === "claim" || type === "release" || type === "end";

const hasMail = ({ inbox }: RunRecord): boolean => !!inbox && inbox.length > inbox.seen;

/** Whether it has ended, or has paused and been told nothing since. */
export const isAtRest = (record: RunRecord): boolean =>
  hasEnded(record) || (record.status === "paused" && !hasMail(record));

/** Whether it has its turn or news to go on with, and no process has it. */
export const isReady = (record: RunRecord): boolean =>
  record.status === "queued" ? !record.awaitsTurn : record.status === "paused" && hasMail(record);

/** As `isReady`, or its timer has come. */
export const isDue = (record: RunRecord): boolean =>
  isReady(record) || (record.wakeAt ?? Infinity) <= Date.now();

/** Whether it is known to be another graph's run than that of the graph with this name. */
export const isOfAnotherGraph = ({ graph }: RunRecord, name: string | undefined): boolean =>
  graph !== undefined && name !== undefined && graph !== name;
