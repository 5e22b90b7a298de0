import type { Observable } from "rxjs";
import { v4 as uuid } from "uuid";
import { adoptFrom, type Options } from "../../api/start-run.js";
import type { GraphEvent } from "../../engine/index.js";
import { deepCopy } from "../../shared/content.js";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { copyDelta } from "../../state/copy-delta.js";
import { closed, runExists } from "../errors.js";
import type { StoredOptions } from "../format/entries.js";
import { withOwnInstances } from "../format/instances.js";
import type { Outcome } from "../journal/run-repository.js";
import { checkTurnOptions, type TurnOptions } from "../options.js";
import type { Host } from "../read/host.js";
import type { Caller } from "../session/caller.js";
import { openFork } from "../session/fork.js";
import { join } from "../session/join.js";
import { headerOf, headerText, openNew, openStored } from "../session/opening.js";
import { openResumed } from "../session/resume.js";
import type { Open, Session } from "../session/session.js";
import type { Sessions } from "../session/sessions.js";
import { followUp, schedule, type Dispatcher } from "./dispatcher.js";
import type { Intake } from "./intake.js";
import type { Waiter } from "./wait.js";

/** The options of `start`, `resume` or `fork`, with the types of the graph erased. */
export interface Request extends Options, StoredOptions, TurnOptions {
  readonly threadId?: string | undefined;
  readonly answers?: Values | undefined;
  readonly afterStep?: string;
  readonly update?: unknown;
}

interface Parts {
  readonly host: Host;
  readonly graph: string | undefined;
  readonly sessions: Sessions;
  readonly dispatcher: Dispatcher;
  readonly intake: Intake;
  readonly waiter: Waiter;
  readonly cancel: (runId: string) => Promise<unknown>;
  readonly outcome: (runId: string) => Promise<Outcome>;
  readonly events$: (runId: string) => Observable<GraphEvent>;
  readonly checkInput: (input: unknown, request: Request) => void;
}

/** The runs that a caller in this process waits for, and that run here with its options. */
export class Foreground {
  /** The runs whose caller waits for their turn. */
  readonly reserved = new Set<string>();

  constructor(private readonly parts: Parts) {}

  async start(runId: string, given: unknown, request: Request, caller: Caller): Promise<Outcome> {
    const { host } = this.parts;
    const { threadId, ifBusy = "reject", keepPartial } = request;
    checkTurnOptions("start()", host.repository.store, request);
    const input = copyDelta(given);
    const from = fromOf(host, request);
    if (threadId !== undefined && ifBusy !== "reject")
      return this.startInTurn(runId, input, request, caller);

    const keeps = keepPartial && threadId !== undefined ? true : undefined;
    const header = headerOf(request, { from, keepPartial: keeps, attended: true });
    const texts = [headerText(header, Infinity)];
    // The end is stored as a patch of `from`, so the caller must not be able to change that.
    const own = from ? { ...header, from: withOwnInstances(from) } : header;
    const identity = this.identityOf(runId, request);
    return this.runNew(runId, request, caller, () =>
      openNew(host.repository, identity, own, texts, input),
    );
  }

  fork(runId: string, sourceId: string, given: Request, caller: Caller): Promise<Outcome> {
    const { host, sessions } = this.parts;
    const request = { ...given, afterStep: given.afterStep!, update: copyDelta(given.update) };
    checkTurnOptions("fork()", host.repository.store, request);
    const identity = this.identityOf(runId, request);
    const caughtUp = sessions.caughtUp(sourceId);
    return this.runNew(runId, request, caller, async () => {
      await caughtUp;
      return openFork(host, await host.repository.load(sourceId), identity, request);
    });
  }

  /** Joins the run if this process has it. Gives also why one of the answers was refused, if one was. */
  async resume(runId: string, given: Request, caller: Caller): Promise<[Outcome, GraphError?]> {
    const { host, sessions, intake } = this.parts;
    const answers = deepCopy(given.answers ?? {});
    const request = { ...given, answers, update: copyDelta(given.update) };
    const refusalIn = ({ refusals }: Session) =>
      Object.keys(answers)
        .map((id) => refusals.get(id))
        .find(Boolean);

    const releases = sessions.releasesSoFar();
    const earlier = [intake.storedRun(runId), sessions.lettingGo(runId, undefined, releases)];
    if (earlier.some(Boolean)) await Promise.all(earlier);
    for (let owner; (owner = sessions.get(runId));) {
      if (await join(host, owner, request, caller))
        return [await outcomeOf(owner), refusalIn(owner)];
      await owner.ended;
    }
    const session = sessions.begin(runId, request, async () => {
      const run = await host.repository.load(runId);
      await sessions.lettingGo(undefined, run.record.threadId, releases);
      return openResumed(host, run, request);
    });
    return [await this.attend(session, caller), refusalIn(session)];
  }

  private async runNew(
    runId: string,
    request: Request,
    caller: Caller,
    open: Open,
  ): Promise<Outcome> {
    const { sessions, intake } = this.parts;
    const { threadId } = request;
    for (let other; (other = sessions.get(runId));) {
      await sessions.caughtUp(runId);
      if (other.liveIndex) throw runExists(runId);
    }
    const earlier = [threadId && intake.stored(threadId), sessions.lettingGo(runId, threadId)];
    const session = sessions.begin(
      runId,
      request,
      async () => (await Promise.all(earlier), open()),
      threadId,
    );
    return this.attend(session, caller);
  }

  /** The run is stored first, since its turn may be far off. If another process takes it then, the caller follows. */
  private async startInTurn(
    runId: string,
    input: unknown,
    request: Request,
    caller: Caller,
  ): Promise<Outcome> {
    const { host, dispatcher, checkInput } = this.parts;
    checkInput(input, request);
    if (caller.stopReason && !request.keepPartial) throw caller.stopReason;
    if (this.reserved.has(runId)) throw runExists(runId);
    this.reserved.add(runId);
    let session: Session;
    try {
      session = await this.awaitTurn(runId, input, request, caller);
    } finally {
      this.reserved.delete(runId);
    }
    try {
      return await this.attend(session, caller);
    } catch (error) {
      const isElsewhere = ["CONFLICT", "ABORTED"].includes((error as GraphError).code);
      if (session.hasClaimed || !isElsewhere) throw error;
    }
    await schedule(dispatcher, await host.repository.record(runId));
    return this.followElsewhere(runId, caller);
  }

  /** Puts a run in line. The session that it gives does nothing if the run is no longer the caller's to begin. */
  private async awaitTurn(
    runId: string,
    input: unknown,
    request: Request,
    caller: Caller,
  ): Promise<Session> {
    const { host, sessions, intake, waiter, cancel } = this.parts;
    const submission = { ...request, runId };
    if (!(await intake.store("start()", submission, { input }))) throw runExists(runId);
    await intake.makeWay(submission);
    caller.whenStopped(() => void cancel(runId).catch(host.report));
    await waiter.until(runId, ({ awaitsTurn }) => !awaitsTurn);
    for (let other; (other = sessions.get(runId));) await other.ended;
    return sessions.begin(runId, request, async () => {
      const run = await host.repository.load(runId);
      if (run.record.status !== "queued" || caller.stopReason || waiter.isClosed) return undefined;
      const opening = await openStored(host.repository, run, { isAttended: true });
      return opening.messages.some(({ type }) => type === "cancel") ? undefined : opening;
    });
  }

  private async followElsewhere(runId: string, caller: Caller): Promise<Outcome> {
    const { host, cancel, events$, outcome } = this.parts;
    caller.whenStopped(() => void cancel(runId).catch(host.report));
    if (caller.isListening) {
      await events$(runId).forEach((event) => event.type === "run-end" || caller.tell(event));
    }
    return outcome(runId);
  }

  private async attend(session: Session, caller: Caller): Promise<Outcome> {
    const { host, dispatcher } = this.parts;
    caller.follow(session);
    let isDone = false;
    try {
      const outcome = await outcomeOf(session);
      isDone = outcome.status === "done";
      return outcome;
    } finally {
      const mayHaveNext = session.hasClaimed && !(isDone && !session.threadId);
      if (mayHaveNext)
        await followUp(host.repository, dispatcher, session, isDone).catch(host.report);
    }
  }

  private identityOf(runId: string, { threadId, metadata }: Request) {
    const { host, graph } = this.parts;
    const labels = {
      ...(graph !== undefined && { graph }),
      ...(metadata && { metadata: { ...metadata } }),
    };
    return { runId, threadId: threadId ?? null, queue: host.queue, ...labels };
  }
}

async function outcomeOf(session: Session): Promise<Outcome> {
  const outcome = await session.outcome;
  if (outcome) return outcome;
  throw closed();
}

/** The checked `from` option. */
export function fromOf(
  { plan }: Host,
  { from, threadId, newId = () => uuid() }: Request,
): Values | undefined {
  if (from === undefined) return undefined;
  if (threadId === undefined) return adoptFrom(plan, from, { node: null, newId });
  const message = "A thread is a state to start from. Give from or threadId, not both.";
  throw new GraphError("INVALID_OPTION", message);
}
