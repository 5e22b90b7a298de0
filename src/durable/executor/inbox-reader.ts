import type { ChildEnd, Notice, RunHandle } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { AnswersEntry, ChildMessage, InboxMessage } from "../format/entries.js";
import type { JournalIndex } from "../journal/journal-index.js";
import type { JournalWriter } from "../journal/journal-writer.js";
import type { RunRepository } from "../journal/run-repository.js";
import type { StoredInbox } from "../replay/wait-recorder.js";

interface Parts {
  /** A wait must not time out because the store was down when its notice was looked for. */
  readonly patient: RunRepository;
  readonly journal: JournalWriter;
  readonly index: JournalIndex;
  readonly run: () => RunHandle;
  readonly onAnswers: (entry: AnswersEntry) => void;
  readonly onChildEnd: (runId: string) => void;
  readonly onCancel: () => void;
  /** The run is no longer this process's, or its inbox cannot be read. */
  readonly onFailure: (error: GraphError) => void;
}

/** Hands a live run what is posted to its inbox, and keeps count of what it has used. */
export class InboxReader implements StoredInbox {
  /** The number of messages that it has looked at. */
  seen = 0;
  private taken = 0;
  private isOpen = false;
  private readonly positions = new WeakMap<Notice, number>();
  private next: Promise<void> | undefined;
  private last: Promise<void> = Promise.resolve();

  constructor(private readonly parts: Parts) {}

  /** `messages` is the inbox from its start, or nothing if all `length` of them are used up. */
  open(messages: readonly InboxMessage[], length: number): void {
    this.isOpen = true;
    if (messages.length > 0) return this.receive(messages);
    this.seen = length;
    this.taken = length;
  }

  close(): void {
    this.isOpen = false;
  }

  /** Looks at the store, after any look that is under way. Never rejects. */
  catchUp(): Promise<void> {
    if (this.next) return this.next;
    this.next = this.last.then(() => {
      this.next = undefined;
      return this.look();
    });
    this.last = this.next;
    return this.next;
  }

  use(notice: Notice): number {
    this.taken++;
    this.parts.journal.noteInbox({ seen: this.seen, taken: this.taken });
    return this.positions.get(notice)!;
  }

  private async look(): Promise<void> {
    const { patient, journal, index, onCancel, onFailure } = this.parts;
    if (!this.isOpen || !journal.hasLease) return;
    try {
      const record = await journal.verify(patient);
      // A cancelled run needs its messages only if it has compensations to run, which may wait for them.
      const needsNoMessages = record.cancelling && !index.hasDebts;
      const messages = needsNoMessages ? [] : await patient.inbox(record, this.seen);
      if (this.isOpen && record.cancelling) onCancel();
      if (this.isOpen && messages.length > 0) this.receive(messages);
    } catch (error) {
      if (this.isOpen) onFailure(error as GraphError);
    }
  }

  private receive(messages: readonly InboxMessage[]): void {
    const { index, run, journal, onAnswers, onChildEnd } = this.parts;
    run().batch(() => {
      for (const message of messages) {
        const position = this.seen++;
        // Another machine's clock may be ahead.
        const at = Math.min(message.at, Date.now());
        const isNew = !index.usedMessages.has(position);
        if (isNew && message.type === "notice") {
          this.positions.set(message, position);
          run().notify(message, at);
          continue;
        }
        if (isNew && message.type === "child") {
          const notice = { name: message.runId, value: this.endOf(message) };
          this.positions.set(notice, position);
          run().endChild(notice, at);
          onChildEnd(message.runId);
          continue;
        }
        this.taken++;
        const given = isNew && message.type === "answers" ? message.answers : [];
        const answers = given.filter(([id]) => index.isOpen(id));
        if (answers.length > 0) onAnswers({ type: "answers", at, answers, message: position });
      }
      journal.noteInbox({ seen: this.seen, taken: this.taken });
    });
  }

  private endOf({ runId, state, error }: ChildMessage): ChildEnd {
    if (error && this.parts.index.hasStoppedSince(runId)) return { isOutdated: true };
    return { ...(state && { state }), ...(error && { error }) };
  }
}
