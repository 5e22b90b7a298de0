import type { Interrupt } from "../../engine/run/run.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { encode } from "../format/codec.js";
import { decodeAll } from "../format/parts.js";
import type { EndEntry, Entry } from "../format/entries.js";
import { cancelled, damaged, unknownRun } from "../errors.js";
import { frozen } from "../format/frozen.js";
import { JournalIndex } from "./journal-index.js";
import { applyPatches } from "../format/patch.js";
import { withCodedFailures } from "../store/store-failure.js";
import { HOLDS_THREAD, type RunRecord, type Store } from "../store/store.js";
import { reviveError, storeError } from "../format/stored-error.js";
import { Threads } from "./threads.js";

/** How a run came to rest. A run that fails or is cancelled rejects instead. */
export type Outcome<State = Values> =
  | { readonly runId: string; readonly status: "done"; readonly state: State }
  | {
      readonly runId: string;
      readonly status: "paused";
      readonly state: State;
      readonly interrupts: readonly Interrupt[];
    };

/** A run as it was read at one moment. */
export interface StoredRun {
  readonly record: RunRecord;
  readonly ledger: JournalIndex;
}

/** What can be done with stored runs without their graph. */
export class RunRepository {
  /** Rejects only with a `GraphError`. */
  readonly store: Store;
  readonly threads: Threads;

  constructor(store: Store) {
    this.store = withCodedFailures("The store", store);
    this.threads = new Threads(this.store);
  }

  async record(runId: string): Promise<RunRecord> {
    const record = await this.store.get(runId);
    if (record) return record;
    throw unknownRun(runId);
  }

  async load(runId: string): Promise<StoredRun> {
    return this.read(await this.record(runId));
  }

  async read(record: RunRecord): Promise<StoredRun> {
    const ledger = new JournalIndex();
    for (const entry of await this.entries(record, 0)) ledger.add(entry);
    return { record, ledger };
  }

  /** The entries from a position up to the record's length, so that they agree with its status. */
  async entries({ runId, length }: RunRecord, from: number): Promise<Entry[]> {
    const texts = (await this.store.read(runId, from)).slice(0, length - from);
    const where = (position: number) => `Entry ${position} of run ${quote(runId)}`;
    if (texts.length < length - from) {
      await this.record(runId);
      throw damaged(where(from + texts.length));
    }
    const read = async (first: number, to: number) =>
      (await this.store.read(runId, first)).slice(0, to - first);
    const entries = await decodeAll<Entry>(texts, from, { where, read });
    if (from === 0 && entries[0]?.type !== "run") throw damaged(where(0));
    return entries;
  }

  /** The state that a run began from, before its input. */
  async baseOf({ record: { threadId }, ledger }: StoredRun): Promise<Values> {
    if (threadId === null || ledger.threadLength === undefined)
      return frozen(ledger.header.from ?? {});
    return (await this.threads.at(threadId, ledger.threadLength)).state;
  }

  /** The outcome of a run that is at rest. Throws the error of one that failed or was cancelled. */
  async outcomeOf(run: StoredRun): Promise<Outcome> {
    const { runId } = run.record;
    const state = stateAfter(await this.baseOf(run), run.ledger.ends);
    const end = run.ledger.ends.at(-1)!;
    if (end.status === "done") return { runId, status: "done", state };
    if (end.status === "paused")
      return { runId, status: "paused", state, interrupts: end.interrupts! };
    throw errorOf(end, runId, state);
  }

  /** Fails a run that could not be taken up. Does nothing if its journal has grown since. */
  async markFailed({ runId, token, length }: RunRecord, error: GraphError): Promise<void> {
    await this.store.append(runId, { expect: length, token, ...endedBy(error, "failed") });
  }

  /** Whether the run was still to finish. Whoever works on it is fenced off. */
  async cancel(runId: string): Promise<boolean> {
    const commit = { expect: HOLDS_THREAD, ...endedBy(cancelled(runId), "cancelled") };
    if ((await this.store.append(runId, commit)) === "ok") return true;
    await this.record(runId);
    return false;
  }
}

/** The part of a commit that ends a run from outside, and so knows nothing of its state. */
function endedBy(error: GraphError, status: "failed" | "cancelled") {
  const end: EndEntry = { type: "end", at: Date.now(), status, error: storeError(error) };
  return { entries: [encode(end)], status };
}

export const stateAfter = (base: Values, ends: readonly EndEntry[]): Values =>
  frozen(
    applyPatches(
      base,
      ends.map(({ patch }) => patch),
    ) as Values,
  );

export const errorOf = (
  { error }: EndEntry,
  runId: string,
  state: Values,
): GraphError | undefined =>
  error && Object.assign(reviveError(error) as GraphError, { runId, state });
