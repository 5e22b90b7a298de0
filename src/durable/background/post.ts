import { MAX_UNREAD_NOTICES } from "../../engine/index.js";
import { GraphError } from "../../shared/graph-error.js";
import { checkOptions } from "../../shared/options.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { runEnded, unknownRun } from "../errors.js";
import { sameStored } from "../format/compare.js";
import { encodeChecked } from "../format/encode-checked.js";
import type { InboxMessage } from "../format/entries.js";
import { newAnswers, unknownInterrupt } from "../journal/answers.js";
import type { RunRepository, StoredRun } from "../journal/run-repository.js";
import { hasEnded } from "../journal/standing.js";
import {
  NOTIFY_OPTIONS,
  anId,
  checkArgument,
  someAnswers,
  type NotifyOptions,
} from "../options.js";
import { capable } from "../store/capable.js";
import type { RunRecord } from "../store/store.js";
import { schedule, type Dispatcher } from "./dispatcher.js";

/** How far back a thread remembers the ids of its notices. */
const REMEMBERED_TURNS = 100;

interface Parts {
  readonly repository: RunRepository;
  readonly dispatcher: Dispatcher;
  readonly maxStepBytes: number;
  /** Something has been posted to a run. */
  readonly onPosted?: (runId: string) => void;
}

/** Puts answers, notices and cancels into runs' inboxes, which disturbs no step. */
export class Post {
  constructor(private readonly parts: Parts) {}

  /**
   * Checks a notice now. Gives the function that posts it, so that a later change to it counts for
   * nothing. With a `threadId`, its id must be new to the thread's other turns too.
   */
  notice(
    name: string,
    value: unknown,
    options: NotifyOptions = {},
  ): (runId: string, threadId?: string) => Promise<void> {
    checkArgument("notify(): a notice's name", name, anId);
    checkOptions("notify()", options, NOTIFY_OPTIONS);
    capable(this.parts.repository.store, "notify()", "post", "readInbox");
    const text = this.textOf({ type: "notice", at: Date.now(), name, value }, "The notice");
    const id = options.id === undefined ? undefined : `notice ${options.id}`;
    return async (runId, threadId) => {
      if (threadId && id && (await this.hadEarlier(threadId, runId, id))) return;
      const record = await this.parts.repository.record(runId);
      await this.post(record, text, id);
      await this.deliver(record);
    };
  }

  async answer(run: StoredRun, answers: Values): Promise<void> {
    const { repository, maxStepBytes } = this.parts;
    const { record, index } = run;
    capable(repository.store, "answer()", "post", "readInbox");
    checkArgument("answer(): the answers", answers, someAnswers);
    const isKnown = (id: string) =>
      index.answers.has(id) && sameStored(index.answers.get(id)!.value, answers[id]);
    if (hasEnded(record)) {
      if (Object.keys(answers).every(isKnown)) return;
      throw runEnded(record.runId);
    }
    // A question with a schema may refuse the answer that it has, and takes the next in its place.
    const maySpare = (id: string) => index.isUnsettled(id) && hasSchema(run, id) && !isKnown(id);
    const spares = Object.entries(answers).filter(([id]) => maySpare(id));
    const others = Object.fromEntries(Object.entries(answers).filter(([id]) => !maySpare(id)));
    for (const [id, value] of [...newAnswers(record, index, others, maxStepBytes), ...spares]) {
      const text = this.textOf({ type: "answer", at: Date.now(), id, value }, "An answer");
      const isPosted = await this.post(
        record,
        text,
        hasSchema(run, id) ? undefined : `answer ${id}`,
      );
      if (!isPosted) await this.checkRepeat(run, id, value);
    }
    await this.deliver(record);
  }

  /** Asks whoever has the run, or takes it up next, to end it and keep what it wrote. */
  async cancel(record: RunRecord): Promise<void> {
    const store = capable(this.parts.repository.store, "cancel()", "post");
    const text = this.textOf({ type: "cancel", at: Date.now() }, "The cancel");
    await store.post(record.runId, {
      token: record.token,
      id: "cancel",
      text,
      maxUnread: 2 ** 31 - 1,
    });
    this.parts.onPosted?.(record.runId);
  }

  private async hadEarlier(threadId: string, runId: string, id: string): Promise<boolean> {
    const store = capable(this.parts.repository.store, "notify()", "find", "post");
    const query = { threadId, order: "newest", after: runId, limit: REMEMBERED_TURNS } as const;
    for (const { runId, token, inbox } of await store.find(query)) {
      // With no room, this stores nothing, and only tells whether the id is known.
      const probe = { token, id, text: "", maxUnread: 0 };
      if (inbox && (await store.post(runId, probe)) === "duplicate") return true;
    }
    return false;
  }

  /** False if the run has had a message with this id. */
  private async post(
    { runId, token }: RunRecord,
    text: string,
    id: string | undefined,
  ): Promise<boolean> {
    const answer = await this.parts.repository.store.post!(runId, {
      token,
      id,
      text,
      maxUnread: MAX_UNREAD_NOTICES,
    });
    if (answer === "unknown") throw unknownRun(runId);
    if (answer === "ended") throw runEnded(runId);
    if (answer !== "full") return answer === "ok";
    const message = `Run ${quote(runId)} has ${MAX_UNREAD_NOTICES} notices that no step has taken. Check their names, and that the run is being worked on.`;
    throw new GraphError("LIMIT_EXCEEDED", message);
  }

  /** The process that has a running run looks at its inbox by itself, the last time after it has paused it. */
  private async deliver({ runId }: RunRecord): Promise<void> {
    const { repository, dispatcher, onPosted } = this.parts;
    onPosted?.(runId);
    const record = await repository.store.get(runId);
    if (record) await schedule(dispatcher, record);
  }

  private async checkRepeat(
    { record, index }: StoredRun,
    id: string,
    value: unknown,
  ): Promise<void> {
    const { repository } = this.parts;
    const messages = await repository.inbox(await repository.reread(record), 0);
    const first = messages.find((message) => message.type === "answer" && message.id === id);
    if (first && "value" in first && sameStored(first.value, value)) return;
    throw unknownInterrupt(record.runId, index, id, true);
  }

  private textOf(message: InboxMessage, what: string): string {
    const parts = "value" in message ? [["value", message.value] as const] : [];
    return encodeChecked(message, this.parts.maxStepBytes, () => ({ what, parts }));
  }
}

function hasSchema({ index }: StoredRun, id: string): boolean {
  const question = index.waitOf(id);
  return question?.type === "interrupt" && question.schema !== undefined;
}
