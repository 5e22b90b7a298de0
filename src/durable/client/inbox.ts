import { firstValueFrom, timer } from "rxjs";
import { MAX_UNREAD_NOTICES } from "../../engine/index.js";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { runEnded, unknownRun } from "../errors.js";
import { encode } from "../format/codec.js";
import { sameStored } from "../format/compare.js";
import { encodeChecked } from "../format/encode-checked.js";
import type { InboxMessage } from "../format/entries.js";
import {
  answersText,
  answersEntry,
  awaitsVerdict,
  newAnswers,
  postedAnswers,
  type Answers,
} from "../journal/answers.js";
import type { StoredRun } from "../journal/run-repository.js";
import { decide, hasEnded } from "../lifecycle/decide.js";
import type { Site } from "../read/host.js";
import { NO_LIMIT, HOLDS_THREAD, type InboxWrite, type RunRecord } from "../store/store.js";
import type { Dispatcher } from "./dispatcher.js";

/** How far back a thread remembers the ids of its notices. */
const REMEMBERED_TURNS = 100;
/** An answer waits this often, and so long each time, for a schema's verdict on the one before it. */
const VERDICT = { looks: 20, delay: 50 };

/** A notice, checked and ready to store. */
export interface Notice {
  readonly text: string;
  readonly id: string | undefined;
}

/** Puts answers, notices and cancels into runs' inboxes, which disturbs no step. */
export class Inbox {
  constructor(
    private readonly site: Site,
    private readonly dispatcher: Dispatcher,
  ) {}

  /** Encodes it now, so that a later change to the value counts for nothing. */
  noticeOf(name: string, value: unknown, id: string | undefined): Notice {
    const message: InboxMessage = { type: "notice", at: Date.now(), name, value };
    const owner = () => ({ what: "The notice", parts: [["value", value] as const] });
    const text = encodeChecked(message, this.site.maxStepBytes, owner);
    return { text, id: id === undefined ? undefined : `notice ${id}` };
  }

  async notify(record: RunRecord, notice: Notice): Promise<void> {
    const isFinal = record.status === "failed" && (await this.isFinal(record));
    const [, [effect]] = decide(record, { type: "notice", isFinal });
    // With no status to expect, a post stores nothing, and only tells whether the id is known.
    const expect = effect === "post" ? [...HOLDS_THREAD, record.status] : [];
    if (await this.post(record, { ...notice, expect, maxUnread: MAX_UNREAD_NOTICES })) return;
    if (effect !== "post") throw runEnded(record.runId);
    return this.notify(await this.site.repository.reread(record), notice);
  }

  /** Whether one of the thread's turns before this one has had the notice. */
  async cameEarlier({ runId, threadId }: RunRecord, { id }: Notice): Promise<boolean> {
    const { store } = this.site.repository;
    if (id === undefined) return false;
    const earlier = { threadId: threadId!, order: "newest", after: runId } as const;
    const turns = await store.list({ ...earlier, limit: REMEMBERED_TURNS });
    for (const { runId, token, inbox } of turns) {
      const probe = { token, id, text: "", expect: [], maxUnread: 0 };
      if (inbox && (await store.post(runId, probe)) === "duplicate") return true;
    }
    return false;
  }

  async answer(record: RunRecord, given: Values): Promise<void> {
    const { repository } = this.site;
    for (;;) {
      const { run, fresh } = await this.withNewAnswers(record, given, (run) => {
        const { answers } = run.index;
        const isKnown = (id: string) =>
          answers.has(id) && sameStored(answers.get(id)!.value, given[id]);
        const [, [effect]] = decide(run.record, { type: "answer" });
        if (effect !== "post" && !Object.keys(given).every(isKnown)) throw runEnded(record.runId);
      });
      if (hasEnded(run.record) || (await this.postAnswers(run.record, fresh))) return;
      record = await repository.reread(record);
    }
  }

  /**
   * A run, with those of the answers that it has not had yet. Throws if it cannot take one. A second
   * answer to a question waits a moment, in case the schema refuses the first.
   */
  async withNewAnswers(
    record: RunRecord,
    given: Values,
    check: (run: StoredRun) => void,
  ): Promise<{ run: StoredRun; fresh: Answers }> {
    const { repository, maxStepBytes } = this.site;
    // So that a value that cannot be stored is refused as such, before any is compared.
    answersText(answersEntry(Object.entries(given)), maxStepBytes);
    const hasAny = Object.keys(given).length > 0;
    for (let look = 0; ; look++) {
      const [run, unseen] = await Promise.all([
        repository.read(record),
        hasAny ? repository.inbox(record, record.inbox?.seen ?? 0) : [],
      ]);
      check(run);
      const posted = postedAnswers(run.index, unseen);
      const mayWait = look < VERDICT.looks && !hasEnded(record);
      if (!mayWait || !awaitsVerdict(run.index, posted, given))
        return { run, fresh: newAnswers(record, run.index, posted, given) };
      await firstValueFrom(timer(VERDICT.delay));
      record = await repository.reread(record);
    }
  }

  /** False if the run has been told something, or has changed hands, since the record was read. */
  async postAnswers(record: RunRecord, answers: Answers): Promise<boolean> {
    const { status, fence, inbox } = record;
    // A repeat wakes the run again, in case the first call stored its answer and then failed.
    if (answers.length === 0) return this.dispatcher.touched(record).then(() => true);
    const text = answersText(answersEntry(answers), this.site.maxStepBytes);
    const unchanged = { expect: [status], fence, inboxLength: inbox?.length ?? 0 };
    return this.post(record, { text, ...unchanged, maxUnread: NO_LIMIT });
  }

  /** False if the run has ended meanwhile. */
  postCancel(record: RunRecord): Promise<boolean> {
    const text = encode({ type: "cancel", at: Date.now() });
    return this.post(record, { text, expect: HOLDS_THREAD, cancels: true, maxUnread: NO_LIMIT });
  }

  /** Whether a run that has ended can never be resumed. */
  private async isFinal(record: RunRecord): Promise<boolean> {
    const { repository } = this.site;
    const { index } = await repository.read(record);
    if (index.isFinal || index.haltedAt !== undefined || record.threadId === null)
      return index.isFinal;
    const { length } = await repository.threads.latest(record.threadId);
    return (index.threadLength ?? length) !== length;
  }

  /** False if the run was not as the write expects. */
  private async post(record: RunRecord, write: Omit<InboxWrite, "token">): Promise<boolean> {
    const { runId, token } = record;
    const { repository } = this.site;
    let answer = await repository.store.post(runId, { token, ...write });
    if (answer === "full") {
      // The store counts the ends of children as unread too, and they must crowd out no notice.
      const { index } = await repository.read(record);
      const maxUnread = write.maxUnread + index.children.size;
      answer = await repository.store.post(runId, { token, ...write, maxUnread });
    }
    if (answer === "unknown") throw unknownRun(runId);
    if (answer === "conflict") return false;
    if (answer === "full") {
      const message = `Run ${quote(runId)} has ${MAX_UNREAD_NOTICES} notices that no step has taken. Check their names, and that the run is being worked on.`;
      throw new GraphError("LIMIT_EXCEEDED", message);
    }
    await this.dispatcher.posted(record);
    return true;
  }
}
