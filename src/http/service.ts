import { Observable, firstValueFrom, map } from "rxjs";
import type { RemoteProgress } from "../client/wire/protocol.js";
import type { DurableRuns } from "../durable/durable.js";
import type { ThreadInfo } from "../durable/index.js";
import { anId } from "../durable/options.js";
import { RECENT_TURNS, type Serving } from "../durable/serving.js";
import type { GraphError, GraphErrorCode } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { sketch } from "../shared/wording.js";
import { clientCallIn } from "../state/call-questions.js";
import type { StateDefinition } from "../state/define-state.js";
import type { FieldKind } from "../state/field.js";
import type { Message } from "../state/message.js";
import { withoutToolErrors } from "../state/tool-errors.js";
import { checkAccepted } from "./accept.js";
import { Authorizer } from "./authorize.js";
import { readJson } from "./body.js";
import type { Question } from "./conversation/messages.js";
import { OF_CALLS, exposing, isOfCalls } from "./expose.js";
import { folderOf } from "./files/address.js";
import { withPostedFiles } from "./files/posted-back.js";
import { ShownFiles, type ShownFile } from "./files/shown-files.js";
import { noticeIdFor, runIdFor } from "./ids.js";
import type { ServeOptions } from "./options.js";
import { exposingInputs } from "./pending.js";
import { readableThreads } from "./readable-threads.js";
import { Refusal, asGraphError, badRequest } from "./refusal.js";
import { sharedViews, type View } from "./views.js";

const DEFAULT_MAX_BODY_BYTES = 8 * 2 ** 20;

/** A thread's id from a path or a body. */
export function checkThreadId(id: unknown): string {
  if (anId.accepts(id)) return id as string;
  throw badRequest(`A thread's id must be ${anId.wants}.`);
}

/**
 * What a client can do, with every guard in place. Routes only translate a protocol to these
 * methods, so none of them can forget `allow`, `authorize`, `accept` or `expose`.
 */
export class Service {
  private readonly report: (error: GraphError) => void;
  readonly authorizer: Authorizer;
  readonly accepted: ReadonlyMap<string, FieldKind>;
  readonly exposed: ReadonlyMap<string, FieldKind>;
  readonly ifBusy: NonNullable<ServeOptions["ifBusy"]>;
  private readonly files: ShownFiles;
  private readonly exposing: (threadId: string, folder: string) => ReturnType<typeof exposing>;
  private readonly views$: (threadId: string, folder: string) => Observable<View>;

  constructor(
    private readonly runs: DurableRuns<StateDefinition<Values, Values>>,
    private readonly serving: Serving,
    private readonly options: ServeOptions,
  ) {
    const { fields, report } = serving;
    const { allow = ["read", "send", "cancel"], authorize, accept, expose } = options;
    // A field of another kind has no roles, and so none of the guards that make the default safe.
    const chat = fields.get("messages") === "messages" ? ["messages"] : [];
    const pick = (names: readonly string[] = chat) =>
      new Map([...fields].filter(([name]) => names.includes(name)));
    this.report = report;
    this.authorizer = new Authorizer([...allow], authorize, report);
    this.ifBusy = options.ifBusy ?? "steer";
    this.accepted = pick(accept);
    this.exposed = pick(expose);
    this.files = new ShownFiles(serving);
    const ofCalls = (expose ?? []).filter((name) => isOfCalls(name) && !fields.has(name));
    const shownOf = exposing(
      this.exposed,
      ofCalls.map((name) => name.slice(OF_CALLS.length)),
      withoutToolErrors(options.toolError, report),
      exposingInputs(this.exposed, this.accepted, serving),
    );
    this.exposing = (threadId, folder) => {
      const link = this.files.linking(threadId, folder);
      return (progress) => link(shownOf(progress));
    };
    this.views$ = sharedViews((threadId) => runs.thread(threadId).progress$, this.exposing);
  }

  /** The body of a POST, within the limits. */
  readJson(request: Request): Promise<Values> {
    return readJson(request, this.options.maxBodyBytes ?? DEFAULT_MAX_BODY_BYTES);
  }

  /** Reports what broke a response, and gives the code that its client may learn. */
  codeOf(thrown: unknown): GraphErrorCode {
    const error = asGraphError(thrown);
    // ABORTED only says that the runs were closed.
    if (error.code !== "ABORTED") this.report(error);
    return error.code;
  }

  /** The thread as clients see it: now, then at each change. */
  async read(request: Request, threadId: string): Promise<Observable<View>> {
    await this.authorizer.permit(request, { threadId, action: "read" });
    return this.views$(threadId, folderOf(request, threadId, this.options));
  }

  /** Nothing unless the file is in what clients see of the thread. */
  async file(request: Request, threadId: string, hash: string): Promise<ShownFile | undefined> {
    const views$ = await this.read(request, threadId);
    return this.files.find(threadId, hash, views$.pipe(map((view) => view.progress)));
  }

  /** The client's own threads. `page` is called once the request is permitted. */
  async list(request: Request, page: () => ThreadPage): Promise<ThreadInfo[]> {
    const metadata = await this.authorizer.permitList(request);
    const mayRead = (threadId: string) =>
      this.authorizer.agrees(request, { threadId, action: "read" });
    return readableThreads(this.runs, { ...page(), metadata }, mayRead);
  }

  /** For a response that follows one run of the thread. */
  async reader(request: Request, threadId: string): Promise<ThreadReader> {
    const { runs, report } = this;
    const expose = this.exposing(threadId, folderOf(request, threadId, this.options));
    const views$ = await this.read(request, threadId);
    const view = await firstValueFrom(views$, { defaultValue: null });
    if (!view) throw new Refusal(503, "REQUEST_FAILED", "The server is closing. Try again.");
    return {
      now: view.progress,
      thread$: views$.pipe(map(({ progress }) => progress)),
      run$: (runId) => runs.progress$(runId).pipe(map(expose)),
      openAtRest$: (runId) =>
        new Observable((subscriber) => {
          const left = new AbortController();
          runs.outcome(runId, { signal: left.signal }).then(
            (outcome) => subscriber.next(outcome.status === "paused" ? outcome.interrupts : []),
            // Once `outcome` has had a failure, `onError` does not get it, so it is reported here.
            (error: GraphError) => {
              if (error.code !== "ABORTED") report(error);
            },
          );
          return () => left.abort();
        }),
    };
  }

  /** Gives the run's id. `turn` is called once the request is permitted, so it may read the body. */
  async send(
    request: Request,
    threadId: string,
    turn: () => Turn | Promise<Turn>,
  ): Promise<string> {
    const options = await this.permitSend(request, threadId);
    const { input: posted, id } = await turn();
    const input = await this.withFiles(request, threadId, posted);
    checkAccepted(input, this.accepted);
    const runId = id === undefined ? undefined : runIdFor(threadId, id);
    return this.runs.thread(threadId).send(input, { ...options, runId });
  }

  /** As `send`, for one message of a chat. The same message twice is one run. */
  async sendMessage(request: Request, threadId: string, message: UserMessage): Promise<string> {
    const options = await this.permitSend(request, threadId);
    const runId = runIdFor(threadId, message.msg_id);
    const input = await this.inputOf(request, threadId, message);
    const sent = await this.runs.thread(threadId).send(input, { ...options, runId });
    await this.endQuestions(threadId, sent, request);
    return sent;
  }

  /** Goes back to before the turn that the message began, and runs it anew. Checks all first. */
  async resendMessage(request: Request, threadId: string, message: UserMessage): Promise<string> {
    await this.authorizer.permit(request, { threadId, action: "rewind" });
    // It takes the place of the reply in flight, and so cannot join that.
    const ifBusy = this.ifBusy === "steer" ? "switch" : this.ifBusy;
    const options = await this.permitSend(request, threadId, ifBusy);
    const input = await this.inputOf(request, threadId, message);
    const runId = await this.serving.sendAgain(threadId, message.msg_id, input, options);
    if (runId !== undefined) return runId;
    const why = `Only a message that was the whole input of one of the thread's last ${RECENT_TURNS} runs can be sent again. Send a new one.`;
    throw new Refusal(409, "UNKNOWN_RUN", why);
  }

  /** Whether `sendMessage` has begun a run with this message, and that run has ended. */
  hasRun(threadId: string, messageId: string): Promise<boolean> {
    return this.serving.hasEnded(runIdFor(threadId, messageId));
  }

  /**
   * Finding a question's key reads the thread, so that is asked for first. Whoever may send may give
   * the result of a tool that runs in the client.
   */
  async answer(
    request: Request,
    threadId: string,
    given: () => Answers | Promise<Answers>,
  ): Promise<void> {
    const { authorizer } = this;
    if (!authorizer.allows("send")) authorizer.checkAllowed("answer");
    await authorizer.ask(request, { threadId, action: "read" });
    const { answers, runId } = await given();
    const asked = await this.serving.questions(threadId, runId);
    const ids = Object.keys(answers);
    const results = ids.filter((id) => clientCallIn(asked.get(id) ?? {}));
    const maySend =
      results.length > 0 && (await authorizer.permits(request, { threadId, action: "send" }));
    const others = maySend ? ids.filter((id) => !results.includes(id)) : ids;
    if (!maySend || others.length > 0) authorizer.checkAllowed("answer");
    if (ids.length === 0) throw badRequest("There must be at least one answer.");
    const stray = ids.find((id) => !asked.has(id));
    if (stray !== undefined) {
      const message = `This thread has no open question ${sketch(stray)}. Take the ids from its progress.`;
      throw new Refusal(409, "UNKNOWN_INTERRUPT", message);
    }
    for (const id of others)
      await authorizer.ask(request, { threadId, action: "answer", name: asked.get(id)!.key });
    const whole = await this.withFiles(request, threadId, answers);
    await this.runs.thread(threadId).answer(whole, { runId });
  }

  async notify(request: Request, threadId: string, { name, value, id }: Notice): Promise<void> {
    await this.authorizer.permit(request, { threadId, action: "notify", name });
    const scoped = id === undefined ? undefined : noticeIdFor(id);
    const whole = await this.withFiles(request, threadId, value);
    await this.runs.thread(threadId).notify(name, whole, { id: scoped });
  }

  /** `check` is called once the request is permitted. */
  async cancel(request: Request, threadId: string, check?: () => unknown): Promise<boolean> {
    await this.authorizer.permit(request, { threadId, action: "cancel" });
    await check?.();
    return this.runs.thread(threadId).cancel();
  }

  /**
   * A message that waits comes in place of the results of calls for the client. Where messages
   * steer, it also declines the approvals which that client may answer.
   */
  async endQuestions(threadId: string, turnId: string, request: Request): Promise<void> {
    await this.serving.endQuestions(
      threadId,
      turnId,
      async (question) => this.ifBusy === "steer" && this.mayAnswer(request, threadId, question),
    );
  }

  mayAnswer(request: Request, threadId: string, { key }: Pick<Question, "key">): Promise<boolean> {
    return this.authorizer.permits(request, { threadId, action: "answer", name: key });
  }

  /** Gives the options of the run. A switch cancels, so whoever may not do that waits their turn. */
  private async permitSend(request: Request, threadId: string, ifBusy = this.ifBusy) {
    const { authorizer } = this;
    const metadata = await authorizer.permit(request, { threadId, action: "send" });
    const mustWait =
      ifBusy === "switch" && !(await authorizer.permits(request, { threadId, action: "cancel" }));
    return { metadata, ifBusy: mustWait ? "enqueue" : ifBusy } as const;
  }

  /** To post a file's URL is to read that file. */
  private withFiles<T>(request: Request, threadId: string, posted: T): Promise<T> {
    return withPostedFiles(posted, threadId, (hash) => this.file(request, threadId, hash));
  }

  private async inputOf(request: Request, threadId: string, { msg_id, content }: UserMessage) {
    const message = await this.withFiles(request, threadId, { role: "user", content });
    checkAccepted({ messages: message }, this.accepted);
    return { messages: { ...message, msg_id } };
  }
}

export interface ThreadReader {
  readonly now: RemoteProgress;
  readonly thread$: Observable<RemoteProgress>;
  run$(runId: string): Observable<RemoteProgress>;
  /** The questions that are open once the run has taken in its answers, and rests again. */
  openAtRest$(runId: string): Observable<RemoteProgress["interrupts"]>;
}

export interface ThreadPage {
  readonly limit: number;
  readonly after?: Pick<ThreadInfo, "id" | "updatedAt">;
}

export interface Turn {
  readonly input: Values;
  /** The client's name for the turn. The same one twice on a thread is one run. */
  readonly id?: string | undefined;
}

/** A user's message, whose id the server has made or has found in the thread. */
export interface UserMessage {
  readonly msg_id: string;
  readonly content: Message["content"];
}

export interface Answers {
  readonly answers: Values;
  readonly runId?: string | undefined;
}

export interface Notice {
  readonly name: string;
  readonly value?: unknown;
  readonly id?: string | undefined;
}
