import { Observable, type Subscription } from "rxjs";
import {
  emitAndComplete,
  lingerFor,
  setAlarm,
  type RunHandle,
  type Spawning,
} from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { JournalWriter } from "../journal/journal-writer.js";
import type { Host } from "../read/host.js";
import type { Committer } from "../replay/committer.js";
import type { ChildRun, NewRun } from "../store/store.js";
import { ChildRecorder } from "./child-recorder.js";

/** What a run's owner does to its children, outside the run's own commits. */
export interface ChildControl {
  readonly wake: (child: ChildRun) => void;
  /** Resolves when the cancels are stored. */
  readonly cancel: (parent: string, children: Iterable<string>) => Promise<void>;
}

interface Parts {
  readonly host: Host;
  readonly parent: NewRun;
  readonly journal: JournalWriter;
  readonly committer: Committer;
  readonly control: ChildControl;
  readonly run: () => RunHandle;
}

/** The children of a live run: it spawns them, cancels those that it no longer wants, and may stay awake for them. */
export class Children {
  readonly spawning: Spawning;
  private cancelsUnderWay = 0;
  private lastEndAt = -Infinity;
  private alarm: Subscription | undefined;

  constructor(private readonly parts: Parts) {
    const { host, parent, committer, control } = parts;
    this.spawning = new ChildRecorder({
      committer,
      parent,
      onStored: control.wake,
      maxStepBytes: host.maxStepBytes,
    });
  }

  noteEnd(runId: string): void {
    this.lastEndAt = Date.now();
    this.parts.committer.index.leftChildren.ids.delete(runId);
  }

  /** Emits once the cancels are stored. */
  cancel$(runIds: Iterable<string>): Observable<void> {
    const { control, parent, journal, run } = this.parts;
    return new Observable((subscriber) => {
      // Until the entry that gives a child up is stored, a crash would leave the run wanting it.
      journal
        .committed()
        .then(() => control.cancel(parent.runId, runIds))
        .then(
          () => run().afterAwait(() => emitAndComplete(subscriber, undefined)),
          (error: GraphError) => run().abandon(error),
        );
    });
  }

  /** Cancels the children that their steps have ended without, which frees their locks. */
  cancelLeft(): void {
    const { ids } = this.parts.committer.index.leftChildren;
    if (ids.size === 0) return;
    const left = [...ids];
    ids.clear();
    this.cancelsUnderWay++;
    this.cancel$(left).subscribe(() => {
      this.cancelsUnderWay--;
      this.parts.run().checkIdle();
    });
  }

  /**
   * Whether an idle run must not pause yet. If so, it is asked again later. A paused run has no owner
   * to finish its cancels. And a run with many children would be replayed for each one's end.
   */
  delayPause(): boolean {
    const { committer, run } = this.parts;
    if (this.cancelsUnderWay > 0) return true;
    const until = this.lastEndAt + lingerFor(committer.index.children.size);
    this.alarm?.unsubscribe();
    if (Date.now() >= until) return false;
    this.alarm = setAlarm(until, () => run().checkIdle());
    return true;
  }

  close(): void {
    this.alarm?.unsubscribe();
  }
}
