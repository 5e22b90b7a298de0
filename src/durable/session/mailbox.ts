import type { Notice, RunHandle } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { AnswersEntry, InboxMessage } from "../format/entries.js";
import type { JournalIndex } from "../journal/journal-index.js";
import type { JournalWriter } from "../journal/journal-writer.js";
import type { RunRepository } from "../journal/run-repository.js";
import type { Mail } from "../replay/wait-recorder.js";
import type { Opening } from "./opening.js";

interface Parts {
  readonly repository: RunRepository;
  readonly journal: JournalWriter;
  readonly index: JournalIndex;
  readonly run: () => RunHandle;
  readonly onAnswers: (entry: AnswersEntry) => void;
  readonly onCancel: () => void;
  /** The run has been cancelled, deleted or taken by another process. */
  readonly onLost: (error: GraphError) => void;
}

type Answer = Extract<InboxMessage, { type: "answer" }> & { readonly position: number };

/** Hands a live run what is posted to its inbox, and keeps count of what it has used. */
export class Mailbox implements Mail {
  private seen = 0;
  private taken = 0;
  private isOpen = false;
  private readonly positions = new WeakMap<Notice, number>();
  /** Answers that came behind another, which its question's schema may yet refuse. */
  private readonly spares = new Map<string, Answer[]>();
  private next: Promise<void> | undefined;
  private last: Promise<void> = Promise.resolve();

  constructor(private readonly parts: Parts) {}

  open({ messages, run: { inbox } }: Opening): void {
    this.isOpen = true;
    if (messages.length === 0) this.seen = this.taken = inbox?.length ?? 0;
    if (inbox) this.receive(messages);
  }

  close(): void {
    this.isOpen = false;
  }

  /** Looks at the store, after any look that is under way. Never rejects. */
  catchUp(): Promise<void> {
    return (this.next ??= this.last =
      this.last.then(() => {
        this.next = undefined;
        return this.look();
      }));
  }

  use(notice: Notice): number {
    this.countTaken();
    return this.positions.get(notice)!;
  }

  /** A question is open again. */
  reopen(id: string): void {
    const spare = this.spares.get(id)?.shift();
    if (spare) this.answer(spare);
  }

  private async look(): Promise<void> {
    const { repository, journal, onLost } = this.parts;
    try {
      const record = this.isOpen ? await journal.verify() : undefined;
      const messages = record ? await repository.inbox(record, this.seen) : [];
      if (this.isOpen && messages.length > 0) this.receive(messages);
    } catch (error) {
      // A store that is down for a moment matters only if there is something to commit.
      if (this.isOpen && (error as GraphError).code !== "STORE_FAILED") onLost(error as GraphError);
    }
  }

  private receive(messages: readonly InboxMessage[]): void {
    const { index, run, journal, onCancel } = this.parts;
    run().batch(() => {
      for (const message of messages) {
        const position = this.seen++;
        // Another machine's clock may be ahead.
        const at = Math.min(message.at, Date.now());
        if (index.usedMessages.has(position)) this.taken++;
        else if (message.type === "cancel") onCancel();
        else if (message.type === "answer") this.answer({ ...message, at, position });
        else {
          this.positions.set(message, position);
          run().notify(message, at);
        }
      }
      journal.noteInbox({ seen: this.seen, taken: this.taken });
    });
  }

  private answer(answer: Answer): void {
    const { index, onAnswers } = this.parts;
    const { id, value, at, position } = answer;
    if (index.isUnsettled(id))
      return void this.spares.set(id, [...(this.spares.get(id) ?? []), answer]);
    this.countTaken();
    if (index.isOpen(id))
      onAnswers({ type: "answers", at, answers: [[id, value]], message: position });
  }

  private countTaken(): void {
    this.parts.journal.noteInbox({ seen: this.seen, taken: ++this.taken });
  }
}
