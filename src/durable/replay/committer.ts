import { Observable } from "rxjs";
import { emitAndComplete, type RunHandle, type StepView } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import { encodeChecked, type Owner } from "../format/encode-checked.js";
import { isUndoEntry, type Entry, type StepPlace } from "../format/entries.js";
import type { WritePatches } from "../format/write-patches.js";
import type { JournalIndex } from "../journal/journal-index.js";
import type { Along } from "../store/store.js";
import { placeOf } from "./record-step.js";

/** Puts a live run's entries into its journal. What cannot be stored fails the whole run: no retry may repeat work that was done. */
export class Committer {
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
      // Trouble with the store says nothing of the run, and so undoes nothing.
      const abandon = (error: GraphError) => this.run().abandon(error);
      const maxBytes = isUndoEntry(entry) ? Infinity : this.maxStepBytes;
      try {
        const text = this.patches.pack(entry, (stored) => encodeChecked(stored, maxBytes, owner));
        // The engine keeps an effect's result for as long as its step needs it.
        if (entry.type !== "once") this.index.add(entry);
        if (entry.type === "step") this.index.forget(entry.step);
        this.flush();
        this.append(text, entry, along).then(resolve, abandon);
      } catch (error) {
        this.fail(error as GraphError, "step" in entry ? entry.step : undefined);
      }
    });
  }

  /** For an entry that nothing waits for: it shares the commit of the next. Throws if it cannot be stored. */
  defer(entry: Entry): void {
    const owner = () => ({ what: "The entry", parts: [] });
    this.deferred.push([encodeChecked(entry, this.maxStepBytes, owner), entry]);
  }

  /** Whatever follows the deferred entries into the journal hears of it if they are refused. */
  flush(): void {
    for (const [text, entry] of this.deferred.splice(0)) this.append(text, entry).catch(() => {});
  }

  /** Gives `value` once the entry is stored. */
  commit$<T>(
    entry: Entry,
    owner: () => Owner,
    value: T,
    first?: () => void,
    along?: Along,
  ): Observable<T> {
    return new Observable((subscriber) => {
      void this.commit(entry, owner, along).then(() => {
        first?.();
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

  placeOf(step: StepView): StepPlace {
    return placeOf(step, this.starts.get(step) ?? Date.now());
  }

  stamp(step: StepView): StepPlace & { at: number } {
    return Object.assign(this.placeOf(step), { at: Date.now() });
  }
}
