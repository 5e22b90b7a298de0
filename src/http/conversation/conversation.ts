import { combineLatest, map, of, skipWhile, startWith, takeWhile, type Observable } from "rxjs";
import type { RemoteProgress } from "../../client/wire/protocol.js";
import type { GraphErrorCode } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { Message } from "../../state/message.js";
import { asGraphError, badRequest } from "../refusal.js";
import type { Service, ThreadReader } from "../service.js";
import type { Question } from "./messages.js";

/** One moment of a run, as a chat shows it. */
export interface Frame extends Omit<RemoteProgress, "state"> {
  readonly messages: readonly Message[];
  /** The other exposed fields. */
  readonly fields: Values;
  /** The response ends here: the run is over, or waits for an answer. */
  readonly isLast: boolean;
}

export const hasEnded = ({ status }: Pick<Frame, "status">): boolean =>
  status !== "queued" && status !== "running" && status !== "paused";

/** One request's dealings with a thread. Each method gives the frames of its response. */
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

  /** Every response shows the thread, so leave to read it is asked for before anything is done. */
  static async open(service: Service, request: Request, threadId: string): Promise<Conversation> {
    const kinds = [service.accepted.get("messages"), service.exposed.get("messages")];
    if (kinds.some((kind) => kind !== undefined && kind !== "messages"))
      throw badRequest("This route needs a field messages that is made by appendMessages().", 404);
    return new Conversation(service, request, threadId, await service.reader(request, threadId));
  }

  has(messageId: unknown): boolean {
    return this.now.messages.some(({ msg_id }) => msg_id === messageId);
  }

  question(id: unknown): Question | undefined {
    return this.now.interrupts.find((question) => question.id === id);
  }

  /** The run that holds the thread, or else its last. */
  follow(): Observable<Frame> {
    const { runId } = this.now;
    return runId === undefined || hasEnded(this.now) ? of(this.now) : this.frames$(runId);
  }

  /** The same `id` twice is one turn. */
  async say(id: string, content: Message["content"]): Promise<Observable<Frame>> {
    const turn = () => ({ id, input: { messages: { role: "user", content } } });
    return this.frames$(await this.service.send(this.request, this.threadId, turn));
  }

  async answer(answers: Values): Promise<Observable<Frame>> {
    await this.service.answer(this.request, this.threadId, () => ({ answers }));
    const answered = this.now.interrupts.filter(({ id }) => Object.hasOwn(answers, id));
    return answered.length > 0 ? this.frames$(this.now.runId!, answered) : this.follow();
  }

  async cancel(): Promise<Observable<Frame>> {
    await this.service.cancel(this.request, this.threadId);
    return this.frames$(this.now.runId!, this.now.interrupts);
  }

  /** Reports what broke a response, and gives the code that its client may learn. */
  codeOf(thrown: unknown): GraphErrorCode {
    const error = asGraphError(thrown);
    // ABORTED only says that the runs were closed.
    if (error.code !== "ABORTED") this.service.report(error);
    return error.code;
  }

  /** An answer is only stored at first, so for a while its question still shows as it was. */
  private frames$(runId: string, answered: readonly Question[] = []): Observable<Frame> {
    // One that is refused twice for one reason never looks different, so the store has to tell.
    const reopened$ = answered.some(({ refused }) => refused !== undefined)
      ? this.reader.openAtRest$(runId).pipe(startWith([]))
      : of([]);
    return combineLatest([this.reader.run$(runId), reopened$]).pipe(
      // Until then a run shows its thread as it was, whose last reply is not this turn's.
      skipWhile(([{ status }]) => status === "queued"),
      map(([progress, reopened]) => {
        const isStale = ({ id, refused }: Question) =>
          answered.some((old) => old.id === id && old.refused === refused) &&
          !reopened.some((open: Question) => open.id === id);
        const { status, interrupts } = progress;
        const asks = status === "paused" && interrupts.length > 0 && !interrupts.some(isStale);
        return frameOf(progress, asks || hasEnded(progress));
      }),
      takeWhile(({ isLast }) => !isLast, true),
    );
  }
}

function frameOf({ state, ...progress }: RemoteProgress, isLast: boolean): Frame {
  const { messages = [], ...fields } = state;
  return { ...progress, messages: messages as Message[], fields, isLast };
}

/** Whether a client that was sent the fields `before` needs those of `now`. */
export const haveChanged = (before: Values, now: Values): boolean =>
  Object.keys({ ...before, ...now }).some((name) => !Object.is(before[name], now[name]));
