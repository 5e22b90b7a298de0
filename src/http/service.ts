import { Observable, firstValueFrom, map } from "rxjs";
import { v5 as uuidFrom } from "uuid";
import type { RemoteProgress } from "../client/wire/protocol.js";
import type { DurableRuns } from "../durable/index.js";
import { anId } from "../durable/options.js";
import type { Serving } from "../durable/serving.js";
import type { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { sketch } from "../shared/wording.js";
import type { StateDefinition } from "../state/define-state.js";
import type { FieldKind } from "../state/field.js";
import { checkAccepted } from "./accept.js";
import { Authorizer } from "./authorize.js";
import { readJson } from "./body.js";
import { exposedProgress } from "./expose.js";
import type { ServeOptions } from "./options.js";
import { Refusal, badRequest } from "./refusal.js";
import { sharedViews, type View } from "./views.js";

const RUN_IDS = "0b8f6c0e-5a57-4d0c-9a53-7c1e2f4b9d36";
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
  readonly report: (error: GraphError) => void;
  readonly authorizer: Authorizer;
  readonly accepted: ReadonlyMap<string, FieldKind>;
  readonly exposed: ReadonlyMap<string, FieldKind>;
  private readonly views$: (threadId: string) => Observable<View>;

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
    this.accepted = pick(accept);
    this.exposed = pick(expose);
    this.views$ = sharedViews(
      (threadId) => runs.thread(threadId).progress$,
      (progress) => exposedProgress(progress, this.exposed),
    );
  }

  /** The body of a POST, within the limits. */
  readJson(request: Request): Promise<Values> {
    return readJson(request, this.options.maxBodyBytes ?? DEFAULT_MAX_BODY_BYTES);
  }

  /** The thread as clients see it: now, then at each change. */
  async read(request: Request, threadId: string): Promise<Observable<View>> {
    await this.authorizer.permit(request, { threadId, action: "read" });
    return this.views$(threadId);
  }

  /** For a response that follows one run of the thread. */
  async reader(request: Request, threadId: string): Promise<ThreadReader> {
    const { runs, exposed, report } = this;
    return {
      now: (await firstValueFrom(await this.read(request, threadId))).progress,
      run$: (runId) => runs.progress$(runId).pipe(map((run) => exposedProgress(run, exposed))),
      openAtRest$: (runId) =>
        new Observable((subscriber) => {
          const left = new AbortController();
          runs.outcome(runId, { signal: left.signal }).then(
            (outcome) => subscriber.next(outcome.status === "paused" ? outcome.interrupts : []),
            // `outcome` takes a failure that would else have gone to `onError`.
            (error: GraphError) => error.code === "ABORTED" || report(error),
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
    const metadata = await this.authorizer.permit(request, { threadId, action: "send" });
    const { input, id } = await turn();
    checkAccepted(input, this.accepted);
    // The thread is part of the run's id, so no id of a client's can name another thread's run.
    const runId = id === undefined ? undefined : uuidFrom(JSON.stringify([threadId, id]), RUN_IDS);
    const { ifBusy = "switch" } = this.options;
    return this.runs.thread(threadId).send(input, { runId, ifBusy, metadata });
  }

  /** Finding a question's key reads the thread, so that is asked for first. */
  async answer(
    request: Request,
    threadId: string,
    given: () => Answers | Promise<Answers>,
  ): Promise<void> {
    const { authorizer } = this;
    authorizer.checkAllowed("answer");
    await authorizer.ask(request, { threadId, action: "read" });
    const { answers, runId } = await given();
    const keys = await this.serving.questionKeys(threadId, runId);
    const ids = Object.keys(answers);
    if (ids.length === 0) throw badRequest("There must be at least one answer.");
    const stray = ids.find((id) => !keys.has(id));
    if (stray !== undefined) {
      const message = `This thread has no open question ${sketch(stray)}. Take the ids from its progress.`;
      throw new Refusal(409, "UNKNOWN_INTERRUPT", message);
    }
    for (const id of ids)
      await authorizer.ask(request, { threadId, action: "answer", name: keys.get(id) });
    await this.runs.thread(threadId).answer(answers, { runId });
  }

  async notify(request: Request, threadId: string, { name, value, id }: Notice): Promise<void> {
    await this.authorizer.permit(request, { threadId, action: "notify", name });
    // The prefix keeps a client from using up an id that the server's own webhook will give.
    const scoped = id === undefined ? undefined : `client ${uuidFrom(id, RUN_IDS)}`;
    await this.runs.thread(threadId).notify(name, value, { id: scoped });
  }

  /** `check` is called once the request is permitted. */
  async cancel(request: Request, threadId: string, check?: () => unknown): Promise<boolean> {
    await this.authorizer.permit(request, { threadId, action: "cancel" });
    await check?.();
    return this.runs.thread(threadId).cancel();
  }
}

export interface ThreadReader {
  readonly now: RemoteProgress;
  run$(runId: string): Observable<RemoteProgress>;
  /** The questions that are open once the run has taken in its answers, and rests again. */
  openAtRest$(runId: string): Observable<RemoteProgress["interrupts"]>;
}

export interface Turn {
  readonly input: Values;
  /** The client's name for the turn. The same one twice on a thread is one run. */
  readonly id?: string | undefined;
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
