import type { RunRepository } from "../journal/run-repository.js";
import { hasEnded, isReady } from "../journal/standing.js";
import type { Channel } from "../live/channel.js";
import type { RunRecord } from "../store/store.js";

/** Gets runs taken up in the background: in this process, or on a queue's workers. */
export interface Dispatcher {
  readonly queue: string | null;
  /** How watchers hear of the steps in flight on its workers. */
  readonly channel?: Channel;
  /** Whether a run is one of those that it serves. */
  serves(record: RunRecord): boolean;
  /** Call before storing a run, so that a process that was set up wrongly stores nothing. */
  connect(): Promise<void>;
  /** Call before storing a run that may have to wait for its thread. */
  expectTurn?(runId: string): void;
  /** Has the run looked at, now or at a time. Safe to repeat. */
  dispatch(runId: string, at?: number): Promise<void>;
}

/** Dispatches a run that can go on, or its timer. A running one is left to the process that has it. */
export async function schedule(dispatcher: Dispatcher, record: RunRecord): Promise<void> {
  if (!dispatcher.serves(record)) return;
  if (isReady(record)) await dispatcher.dispatch(record.runId);
  else if (record.wakeAt !== undefined) await dispatcher.dispatch(record.runId, record.wakeAt);
}

/**
 * Sees to what follows when a run has been let go: the run itself, unless it is known to have ended,
 * and else the next turn of its thread.
 */
export async function followUp(
  repository: RunRepository,
  dispatcher: Dispatcher,
  { runId, threadId }: { runId: string; threadId?: string | null | undefined },
  isOver = false,
): Promise<void> {
  const { store } = repository;
  // With the eight basic methods alone, there is no timer, inbox or waiting turn.
  if (!store.post && !store.getThread) return;
  const record = isOver ? undefined : await store.get(runId);
  if (record && !hasEnded(record)) return schedule(dispatcher, record);
  const thread = record?.threadId ?? threadId;
  const holder = thread ? await repository.holderOf(thread) : undefined;
  const next = holder === undefined ? undefined : await store.get(holder);
  if (next?.status !== "queued") return;
  const sender = repository.feed.senders.get(next.runId);
  return sender ? sender(next.runId) : schedule(dispatcher, next);
}
