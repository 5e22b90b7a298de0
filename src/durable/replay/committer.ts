import { Observable } from "rxjs";
import { emitAndComplete, type RunHandle, type StepView } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import { encodeChecked, type Owner } from "../format/encode-checked.js";
import { isUndoEntry, type Entry, type StepPlace } from "../format/entries.js";
import type { WritePatches } from "../format/write-patches.js";
import type { JournalIndex } from "../journal/journal-index.js";
import type { Conditional } from "../journal/journal-writer.js";
import type { MemoryWrite } from "../store/shared-data.js";
import type { Along } from "../store/store.js";
import { placeOf } from "./record-step.js";

/** `"refused"` says that a memory has changed since it was read, and `"failed"` that the run has failed. */
export type TryResult = "stored" | "refused" | "failed";

/**
 * Puts a live run's entries into its journal. An entry that cannot be stored fails the whole run, and
 * not just its step, since a retry would repeat work that was done.
 */
export class Committer {
  /** Whether a `tryCommit` is under way. No other step may commit meanwhile: its patches would build on that one. */
  isTrying = false;
  private readonly starts = new WeakMap<StepView, number>();

  private readonly deferred: (readonly [text: string, Entry])[] = [];

  constructor(
    private readonly run: () => RunHandle,
    readonly index: JournalIndex,
    private readonly patches: WritePatches,
    private readonly append: (text: string, entry: Entry, along?: Along) => Promise<void>,
    private readonly maxStepBytes: number,
  ) {}

  /** Resolves when the entry is stored. If it cannot be, the run fails and this stays pending. */
  commit(entry: Entry, owner: () => Owner, along?: Along): Promise<void> {
    return new Promise((resolve) => {
      // A failure of the store is not the run's fault, so nothing is compensated.
      const abandon = (error: GraphError) => this.run().abandon(error);
      const maxBytes = isUndoEntry(entry) ? Infinity : this.maxStepBytes;
      try {
        const text = this.patches.pack(entry, (stored) => encodeChecked(stored, maxBytes, owner));
        this.addToIndex(entry);
        this.flush();
        this.append(text, entry, along).then(resolve, abandon);
      } catch (error) {
        this.fail(error as GraphError, "step" in entry ? entry.step : undefined);
      }
    });
  }

  /** Commits a step's entry along with conditional writes to memories, or stores neither. */
  async tryCommit(
    entry: Entry & StepPlace,
    owner: () => Owner,
    memories: readonly MemoryWrite[],
  ): Promise<TryResult> {
    let text: string;
    try {
      text = this.patches.pack(entry, (stored) => encodeChecked(stored, this.maxStepBytes, owner));
    } catch (error) {
      this.fail(error as GraphError, entry.step);
      return "failed";
    }
    let isStored = false;
    const onStored = () => {
      isStored = true;
      this.addToIndex(entry);
    };
    const conditional: Conditional = { memories, onStored };
    this.isTrying = true;
    try {
      this.flush();
      await this.append(text, entry, conditional);
    } catch (error) {
      this.run().abandon(error as GraphError);
      return "failed";
    } finally {
      this.isTrying = false;
    }
    if (isStored) return "stored";
    this.patches.reset();
    return "refused";
  }

  /** For an entry that nothing waits for: it shares the commit of the next. Throws if it cannot be stored. */
  defer(entry: Entry): void {
    const owner = () => ({ what: "The entry", parts: [] });
    this.deferred.push([encodeChecked(entry, this.maxStepBytes, owner), entry]);
  }

  /** Appends the deferred entries. If the store refuses them, it refuses the next entry too, which reports it. */
  flush(): void {
    if (this.deferred.length === 0) return;
    for (const [text, entry] of this.deferred.splice(0)) this.append(text, entry).catch(() => {});
  }

  /** Once the entry is stored, calls `onStored` and then gives `value`. */
  commit$<T>(
    entry: Entry,
    owner: () => Owner,
    value: T,
    onStored?: () => void,
    along?: Along,
  ): Observable<T> {
    return new Observable((subscriber) => {
      void this.commit(entry, owner, along).then(() => {
        onStored?.();
        this.run().afterAwait(() => emitAndComplete(subscriber, value));
      });
    });
  }

  /** `stepId` names the step that can now never end. */
  fail(error: GraphError, stepId?: string): void {
    this.run().fail(error, stepId);
  }

  /** The steps in flight. */
  steps(): StepView[] {
    return this.run().steps();
  }

  noteStart(step: StepView): void {
    this.starts.set(step, Date.now());
  }

  /** When the step began, or last started over. */
  startOf(step: StepView): number {
    return this.starts.get(step) ?? Date.now();
  }

  placeOf(step: StepView): StepPlace {
    return placeOf(step, this.startOf(step));
  }

  stamp(step: StepView): StepPlace & { at: number } {
    return Object.assign(this.placeOf(step), { at: Date.now() });
  }

  private addToIndex(entry: Entry): void {
    // The engine keeps an effect's result for as long as its step needs it.
    if (entry.type !== "once") this.index.add(entry);
    if (entry.type === "step") this.index.forget(entry.step);
  }
}
