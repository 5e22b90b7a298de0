import { Observable } from "rxjs";
import {
  byMemory,
  emitAndComplete,
  raise,
  refusedByMemory,
  type Memories,
  type MemoryChange,
  type Remembered,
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

  /** Errors with the step's failure if a memory cannot take its writes. Checks end in the order in which they began. */
  check$(step: StepView, remembered: readonly Remembered[]): Observable<Checked> {
    return new Observable((subscriber) => {
      const ending = this.check(step, remembered).then(
        (checked) => () => emitAndComplete(subscriber, checked),
        (error: unknown) => () => subscriber.error(error),
      );
      const last = Promise.all([ending, this.last]).then(([end]) =>
        this.run().afterAwait(() => {
          if (this.last === last) this.last = undefined;
          end();
        }),
      );
      this.last = last;
    });
  }

  /** As with a commit, a store that stays down is no fault of the step's, and its run is left to be claimed. */
  private failWith(error: GraphError): Promise<never> {
    if (error.code !== "STORE_FAILED") return Promise.reject(error);
    this.run().fail(error);
    return new Promise(() => {});
  }

  private async check(step: StepView, remembered: readonly Remembered[]): Promise<Checked> {
    const changes = byMemory(remembered);
    const entryFor = (change: MemoryChange) =>
      this.logs
        .entryFor(change)
        .catch((error: unknown) =>
          this.failWith(
            error instanceof BadWrite
              ? refusedByMemory(step, memoryText(change), error)
              : at(step, error as GraphError),
          ),
        );
    return {
      memories: await Promise.all(changes.map(entryFor)),
      onStored: () => changes.forEach((change) => this.logs.added(change)),
    };
  }
}

const at = ({ node, path }: StepView, { code, message, cause }: GraphError): GraphError =>
  new GraphError(code, message, { node: node.name, path, ...(cause !== undefined && { cause }) });
