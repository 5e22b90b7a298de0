import { NEVER, Observable, of, switchMap, type Subscription } from "rxjs";
import {
  emitAndComplete,
  raise,
  refusedByMemory,
  type Memories,
  type MemoryChange,
  type RunHandle,
  type StepView,
} from "../../engine/index.js";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { messageOf } from "../../shared/wording.js";
import { BadWrite } from "../../state/bad-write.js";
import { memoryText, type MemoryRef } from "../../state/define-memory.js";
import {
  NO_AUTHOR,
  valuesOf,
  type Condensed,
  type KindedWrite,
} from "../../state/memory-writes.js";
import { idOf, type MemoryLogs } from "../journal/memories.js";
import type { MemoryWrite } from "../store/shared-data.js";
import type { Store } from "../store/store.js";
import type { TryResult } from "./committer.js";
import { seedsFrom } from "./stored-values.js";

/** A memory's state as today's fields take it. */
export function stateOfMemory(memory: MemoryRef, condensed: Condensed): Values {
  const { shape } = memory;
  try {
    const values = seedsFrom(shape, valuesOf(condensed, shape), NO_AUTHOR, () => false);
    return Object.freeze({ ...shape.start, ...values });
  } catch (error) {
    const message =
      `Today's fields refuse what is stored in ${memoryText(memory)} (${reasonOf(error)}) ` +
      "Give the field another name, or repair it with update({ field: replace(value) }).";
    throw new GraphError("GRAPH_MISMATCH", message, { cause: error });
  }
}

/** The advice of `seedsFrom` is for threads. */
const reasonOf = (error: unknown): string =>
  /\((.*)\) To repair/s.exec(messageOf(error))?.[1] ?? messageOf(error);

/** What a step has remembered, ready to be stored with it. */
export interface Checked {
  readonly memories: readonly MemoryWrite[];
  readonly onStored: () => void;
}

/** A live durable run's way to memories. */
export class StoredMemories implements Memories {
  /** The end of the last check that is under way. */
  private last: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly logs: MemoryLogs,
    private readonly run: () => RunHandle,
    /** Resolves when all that the run has recorded is stored. */
    private readonly stored: () => Promise<void>,
  ) {}

  async read(step: StepView, memory: MemoryRef, own: readonly KindedWrite[]): Promise<Values> {
    // What has left with a delta of this very step may still be on its way.
    if (step.stream) await this.stored();
    try {
      const log = await this.store.readMemory(idOf(memory));
      return stateOfMemory(memory, await this.logs.open(memory, log, own));
    } catch (error) {
      return this.failWith(raise(at(step, error as GraphError)));
    }
  }

  get isChecking(): boolean {
    return this.last !== undefined;
  }

  /** Errors with the step's failure if a memory cannot take its writes. */
  check$(step: StepView, changes: readonly MemoryChange[]): Observable<Checked> {
    return this.inOrder$(() => this.check(step, changes));
  }

  /**
   * For conditional changes: checks and commits them, and does so again for as long as another run's
   * write comes between the two. Emits once they are stored, and errors as `check$` does.
   */
  commit$(
    step: StepView,
    changes: readonly MemoryChange[],
    commit: (checked: Checked) => Promise<TryResult>,
  ): Observable<unknown> {
    const result$ = this.inOrder$(async (subscription) => {
      const attempt = async (): Promise<TryResult> => {
        const checked = await this.check(step, changes);
        const result = subscription.closed ? "failed" : await commit(checked);
        return result === "refused" ? attempt() : result;
      };
      await this.last;
      return this.logs.oneAtATime(changes, attempt);
    });
    return result$.pipe(switchMap((result) => (result === "stored" ? of(result) : NEVER)));
  }

  /** Begins the work at once, and gives its result after those of all that began before it. */
  private inOrder$<T>(work: (subscription: Subscription) => Promise<T>): Observable<T> {
    return new Observable((subscriber) => {
      const ending = work(subscriber)
        .catch((error: GraphError) => this.failWith(error))
        .then(
          (result) => () => emitAndComplete(subscriber, result),
          (error: unknown) => () => subscriber.error(error),
        );
      const ready = Promise.all([ending, this.last]);
      const last = new Promise<void>((resolve) => {
        void ready.then(([end]) =>
          this.run().afterAwait(() => {
            if (this.last === last) this.last = undefined;
            end();
            resolve();
          }),
        );
      });
      this.last = last;
    });
  }

  /** As with a commit, a store that stays down is no fault of the step's, and its run is left to be claimed. */
  private failWith(error: GraphError): Promise<never> {
    if (error.code !== "STORE_FAILED") return Promise.reject(error);
    this.run().fail(error);
    return new Promise(() => {});
  }

  private async check(step: StepView, changes: readonly MemoryChange[]): Promise<Checked> {
    const entryFor = (change: MemoryChange) =>
      this.logs.entryFor(change).catch((error: unknown) => {
        if (error instanceof BadWrite) throw refusedByMemory(step, memoryText(change), error);
        throw at(step, error as GraphError);
      });
    return {
      memories: await Promise.all(changes.map(entryFor)),
      onStored: () => changes.forEach((change) => this.logs.added(change)),
    };
  }
}

const at = ({ node, path }: StepView, { code, message, cause }: GraphError): GraphError =>
  new GraphError(code, message, { node: node.name, path, ...(cause !== undefined && { cause }) });
