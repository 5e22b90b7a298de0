import { v4 as uuid } from "uuid";
import { adoptFrom, alsoTo, type Options } from "../../api/start-run.js";
import type { GraphEvent } from "../../engine/model/events.js";
import { checkOptions, type Expectations } from "../../shared/options.js";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { takeAnswers } from "../journal/answers.js";
import type { Outcome } from "../journal/run-repository.js";
import type { StoredOptions } from "../format/entries.js";
import { openFork } from "./fork.js";
import { finalState } from "../read/look-back.js";
import { headerOf, openNew, openStored, type Opening } from "./opening.js";
import {
  FORK_OPTIONS,
  RESUME_OPTIONS,
  START_OPTIONS,
  checkBreakpoints,
  checkRunId,
} from "../options.js";
import { Session, type Host } from "./session.js";

type Listener = (event: GraphEvent) => void;

/** The options of `start`, `resume` or `fork`, with the types of the graph erased. */
export interface Request extends Options, StoredOptions {
  readonly threadId?: string | undefined;
  readonly answers?: Values | undefined;
  readonly afterStep?: string;
  readonly update?: unknown;
}

/** Begins the sessions of one `durable()`, and knows those that are under way. */
export class Sessions {
  private readonly active = new Map<string, Set<Session>>();

  constructor(private readonly host: Host) {}

  start(input: unknown, request: Request = {}, view?: Listener): Session {
    this.check("start()", request, START_OPTIONS);
    const { runId = uuid(), threadId = null } = request;
    const header = headerOf(request, { from: this.fromOf(request) });
    return this.begin(runId, request, view, () =>
      openNew(this.host.repository, { runId, threadId, input }, header),
    );
  }

  resume(runId: string, request: Request = {}, view?: Listener): Session {
    checkRunId(runId);
    this.check("resume()", request, RESUME_OPTIONS);
    const { repository, maxStepBytes } = this.host;
    const { answers = {} } = request;
    const ending = [...(this.active.get(runId) ?? [])].filter(({ isEnding }) => isEnding);
    return this.begin(runId, request, view, async () => {
      await Promise.allSettled(ending.map(({ outcome }) => outcome));
      const run = await repository.load(runId);
      if (run.record.status !== "done") return openStored(repository, run, answers, maxStepBytes);
      takeAnswers(run, answers, maxStepBytes);
      const outcome = await repository.outcomeOf(run);
      return { ...outcome, state: finalState(this.host, outcome.state) };
    });
  }

  fork(sourceId: string, request: Request): Session {
    checkRunId(sourceId);
    this.check("fork()", request, FORK_OPTIONS);
    const { runId = uuid(), afterStep } = request;
    return this.begin(runId, request, undefined, async () => {
      const source = await this.host.repository.load(sourceId);
      return openFork(this.host, source, { ...request, runId, afterStep: afterStep! });
    });
  }

  /** Resolves when the store shows what this process has so far been told to do with a run. */
  async caughtUp(runId: string): Promise<void> {
    const sessions = [...(this.active.get(runId) ?? [])];
    await Promise.allSettled(
      sessions.map(({ isEnding, outcome, begun }) => (isEnding ? outcome : begun)),
    );
  }

  stop(runId: string, reason: GraphError): void {
    for (const session of this.active.get(runId) ?? []) session.stop(reason);
  }

  private check(where: string, request: Request, expected: Expectations): void {
    checkOptions(where, request, expected);
    checkBreakpoints(this.host.plan, request.pauseBefore);
  }

  private fromOf({ from, threadId, newId = () => uuid() }: Request): Values | undefined {
    if (from === undefined) return undefined;
    if (threadId !== undefined) {
      throw new GraphError(
        "INVALID_OPTION",
        "start(): a thread is a state to start from. Give from or threadId, not both.",
      );
    }
    return adoptFrom(this.host.plan, from, { node: null, newId });
  }

  private begin(
    runId: string,
    { onEvent, ...options }: Request,
    view: Listener | undefined,
    open: () => Promise<Opening | Outcome>,
  ): Session {
    const listener = onEvent ? alsoTo(onEvent, view) : view;
    const session = new Session(this.host, runId, { ...options, listener }, open);
    const sessions = this.active.get(runId) ?? new Set();
    this.active.set(runId, sessions.add(session));
    const forget = () =>
      sessions.delete(session) && sessions.size === 0 && this.active.delete(runId);
    session.outcome.then(forget, forget);
    return session;
  }
}
