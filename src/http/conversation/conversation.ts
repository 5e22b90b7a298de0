import {
  combineLatest,
  concatMap,
  connect,
  distinctUntilChanged,
  filter,
  ignoreElements,
  map,
  merge,
  of,
  skipWhile,
  startWith,
  takeUntil,
  takeWhile,
  type Observable,
} from "rxjs";
import type { RemoteProgress } from "../../client/wire/protocol.js";
import type { Values } from "../../shared/plain.js";
import type { Message } from "../../state/message.js";
import { messageIdFor } from "../ids.js";
import { Refusal, badRequest } from "../refusal.js";
import type { Service, ThreadReader } from "../service.js";
import { withEndings } from "./endings.js";
import { opensTurn, type Question } from "./messages.js";
import { waitingMessages, type WaitingMessage } from "./waiting.js";

/** One moment of a run, as a chat shows it. */
export interface Frame extends Omit<RemoteProgress, "state"> {
  readonly messages: readonly Message[];
  /** The other exposed fields. */
  readonly fields: Values;
  /** The response ends here: the run is over, or waits for an answer. */
  readonly isLast: boolean;
}

/** What a response shows: one run, up to its end or its next question. */
export interface RunFrames {
  readonly runId: string | undefined;
  readonly frames$: Observable<Frame>;
}

export const hasEnded = ({ status }: Pick<Frame, "status">): boolean =>
  status !== "queued" && status !== "running" && status !== "paused";

export const isStopped = ({ status }: Pick<Frame, "status">): boolean =>
  status === "failed" || status === "cancelled";

/** What one request of a chat protocol does with a thread. Each method gives what its response shows. */
export class Conversation {
  /** The thread when the request came. */
  readonly now: Frame;

  private constructor(
    private readonly service: Service,
    private readonly request: Request,
    readonly threadId: string,
    private readonly reader: ThreadReader,
  ) {
    this.now = frameOf(reader.now, true);
  }

  /** Every response shows the thread, so permission to read it is asked for before anything is done. */
  static async open(service: Service, request: Request, threadId: string): Promise<Conversation> {
    const kinds = [service.accepted.get("messages"), service.exposed.get("messages")];
    if (kinds.some((kind) => kind !== undefined && kind !== "messages"))
      throw badRequest("This route needs a field messages that is made by appendMessages().", 404);
    return new Conversation(service, request, threadId, await service.reader(request, threadId));
  }

  /** A client knows a message by the id that it gave it, or after a reload by the thread's. */
  idOf(posted: string): string {
    return this.holds(posted) ? posted : messageIdFor(this.threadId, posted);
  }

  has(posted: string): boolean {
    return this.holds(this.idOf(posted));
  }

  /** Whether it is the user's last message. */
  isLatest(posted: string): boolean {
    return this.now.messages.findLast(opensTurn)?.msg_id === this.idOf(posted);
  }

  question(id: unknown): Question | undefined {
    return this.now.interrupts.find((question) => question.id === id);
  }

  /** The run that holds the thread, or else its last. */
  follow(): RunFrames {
    const { runId } = this.now;
    return hasEnded(this.now) ? { runId, frames$: of(this.now) } : this.show(runId!);
  }

  /** The same `id` twice is one turn. */
  async sendMessage(id: string, content: Message["content"]): Promise<RunFrames> {
    const message = { msg_id: this.idOf(id), content };
    return this.whileWaiting(await this.service.sendMessage(this.request, this.threadId, message));
  }

  /** Whether a message joins the run in flight. */
  get steers(): boolean {
    return this.service.ifBusy === "steer";
  }

  mayAnswer(question: Question): Promise<boolean> {
    return this.service.mayAnswer(this.request, this.threadId, question);
  }

  /** None while this client has a question to answer, since a chat takes answers only in its last message. */
  async waiting(): Promise<WaitingMessage[]> {
    const waiting = waitingMessages(this.now);
    if (waiting.length === 0) return waiting;
    for (const question of this.now.interrupts) if (await this.mayAnswer(question)) return [];
    return waiting;
  }

  /**
   * The reply to a message. While that waits, it ends new questions as it did the open ones: a chat
   * takes answers only in its last message.
   */
  whileWaiting(runId: string): RunFrames {
    const { frames$ } = this.show(runId);
    const ending$ = this.reader.thread$.pipe(
      filter(({ pending }) => pending.some(({ id }) => id === runId)),
      map(({ interrupts }) => interrupts.map(({ id }) => id).join()),
      distinctUntilChanged(),
      filter((ids) => ids !== ""),
      concatMap(() => this.service.endQuestions(this.threadId, runId, this.request)),
      ignoreElements(),
    );
    const both$ = frames$.pipe(connect((shown$) => merge(shown$, ending$.pipe(takeUntil(shown$)))));
    return { runId, frames$: both$ };
  }

  /** Regenerates or edits a turn. A message that never arrived is simply sent. */
  async resendMessage(id: string, content: Message["content"]): Promise<RunFrames> {
    const { service, request, threadId } = this;
    if (this.has(id)) {
      const message = { msg_id: this.idOf(id), content };
      return this.show(await service.resendMessage(request, threadId, message));
    }
    for (const known of [id, this.idOf(id)])
      if (await service.hasRun(threadId, known)) throw outOfDate("no longer has that message");
    return this.sendMessage(id, content);
  }

  async answer(answers: Values): Promise<RunFrames> {
    await this.service.answer(this.request, this.threadId, () => ({ answers }));
    return this.follow();
  }

  async cancel(): Promise<RunFrames> {
    await this.service.cancel(this.request, this.threadId);
    return this.follow();
  }

  private holds(messageId: string): boolean {
    return this.now.messages.some(({ msg_id }) => msg_id === messageId);
  }

  /**
   * A question still shows for a while after its answer is stored. So one that was there when the
   * request came ends the response only if it is still open when the run has taken in its answers.
   */
  private show(runId: string): RunFrames {
    const earlier = runId === this.now.runId ? this.now.interrupts : [];
    const confirmed$: Observable<readonly Question[]> =
      earlier.length > 0 ? this.reader.openAtRest$(runId).pipe(startWith([])) : of([]);
    const frames$ = combineLatest([this.reader.run$(runId), confirmed$]).pipe(
      // A queued run shows its thread as it was, whose last reply is not this turn's.
      skipWhile(([{ status }]) => status === "queued"),
      map(([progress, confirmed]) => {
        const isOpen = (asked: Question) => !isAmong(earlier, asked) || isAmong(confirmed, asked);
        const { status, interrupts } = progress;
        const asks = status === "paused" && interrupts.length > 0 && interrupts.every(isOpen);
        return frameOf(progress, asks || hasEnded(progress));
      }),
      takeWhile(({ isLast }) => !isLast, true),
    );
    return { runId, frames$ };
  }
}

export const outOfDate = (what: string): Refusal =>
  new Refusal(409, "UNKNOWN_RUN", `This thread ${what}. Load its messages again.`);

const isAmong = (questions: readonly Question[], { id, refused }: Question): boolean =>
  questions.some((other) => other.id === id && other.refused === refused);

function frameOf({ state, ...progress }: RemoteProgress, isLast: boolean): Frame {
  const { messages = [], ...fields } = state;
  return {
    ...progress,
    messages: withEndings(messages as Message[], isStopped(progress)),
    fields,
    isLast,
  };
}

/** Whether a client that was sent the fields `before` needs those of `now`. */
export const haveChanged = (before: Values, now: Values): boolean =>
  Object.keys({ ...before, ...now }).some((name) => !Object.is(before[name], now[name]));
