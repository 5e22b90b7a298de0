import { v4 as uuid } from "uuid";
import { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import { runExists } from "../errors.js";
import type { RunEntry, StoredOptions } from "../format/entries.js";
import type { RunRepository } from "../journal/run-repository.js";
import { isAtRest } from "../journal/standing.js";
import { MAX_WAITING_TURNS, checkTurnOptions, type TurnOptions } from "../options.js";
import { headerOf, headerText } from "../session/opening.js";
import type { Canceller } from "./canceller.js";
import type { Dispatcher } from "./dispatcher.js";

export interface Submission extends StoredOptions, TurnOptions {
  readonly runId: string;
  readonly threadId?: string | undefined;
}

interface Parts {
  readonly repository: RunRepository;
  readonly dispatcher: Dispatcher;
  readonly canceller: Canceller;
  readonly maxStepBytes: number;
  readonly graph?: string | undefined;
  /** What must be over before a run is stored. */
  readonly before?: (submission: Submission) => (Promise<unknown> | undefined)[];
}

/** Puts runs in line: first in the store, which is the truth, and then with the dispatcher. */
export class Intake {
  /** The last submission or change under way for each thread. Turns are stored in the order of their calls. */
  private readonly lastOf = new Map<string, Promise<unknown>>();
  /** The submissions under way, by the id of the run. */
  private readonly storing = new Map<string, Promise<unknown>>();

  constructor(private readonly parts: Parts) {}

  /** The same id twice is one run. */
  async submit(submission: Submission, given: Pick<RunEntry, "input" | "from">): Promise<void> {
    const { repository, dispatcher, graph } = this.parts;
    const { runId, threadId = null } = submission;
    const suffix = `-${uuid().slice(0, 8)}`;
    if (!(await this.store("submit()", submission, { ...given, suffix }))) {
      const known = await repository.record(runId);
      const isSame = known.queue === dispatcher.queue && known.threadId === threadId;
      if (!isSame || (known.graph ?? graph) !== (graph ?? known.graph)) throw runExists(runId);
      if (isAtRest(known)) return;
    }
    await this.makeWay(submission).catch(failFor(runId));
    await dispatcher.dispatch(runId).catch(failFor(runId));
  }

  /** Stores a run as `queued`. False if its id is taken. */
  store(where: string, submission: Submission, fields: Partial<RunEntry>): Promise<boolean> {
    const { repository, maxStepBytes, before } = this.parts;
    const { threadId, keepPartial, metadata } = submission;
    checkTurnOptions(where, repository.store, submission);
    const keeps = keepPartial && threadId !== undefined ? true : undefined;
    const header = headerText(
      headerOf(submission, { ...fields, keepPartial: keeps }),
      maxStepBytes,
    );
    const own = { ...submission, metadata: metadata && { ...metadata } };

    const earlier = [threadId && this.lastOf.get(threadId), ...(before?.(submission) ?? [])];
    const stored = Promise.all(earlier).then(() => this.create(own, header));
    noteUntilSettled(this.storing, submission.runId, stored);
    if (threadId !== undefined) this.putAhead(threadId, stored);
    return stored;
  }

  /** The turns that are given for a thread from now on are stored after this work. */
  putAhead(threadId: string, work: Promise<unknown>): void {
    noteUntilSettled(this.lastOf, threadId, work);
  }

  /** Resolves when a run that is being submitted is stored, or never will be. */
  storedRun(runId: string): Promise<unknown> | undefined {
    return this.storing.get(runId);
  }

  /** Resolves when the turns that have so far been given for a thread are stored. */
  stored(threadId: string): Promise<unknown> | undefined {
    return this.lastOf.get(threadId);
  }

  /** With `ifBusy: "switch"`, cancels the turns that are ahead of a stored run. */
  async makeWay({ runId, threadId, ifBusy }: Submission): Promise<void> {
    if (ifBusy !== "switch" || threadId === undefined) return;
    const asked = new Set<string>();
    // A turn that was waiting may have been given the thread meanwhile, so it looks until none is new.
    for (;;) {
      const fresh = (await this.turnsAhead(threadId, runId)).filter((id) => !asked.has(id));
      if (fresh.length === 0) return;
      for (const ahead of fresh) {
        asked.add(ahead);
        await this.parts.canceller.displace(ahead);
      }
    }
  }

  /** Nearest first. The holder must be cancelled last, or a waiting turn would start before its own cancel. */
  private async turnsAhead(threadId: string, runId: string): Promise<string[]> {
    const { repository } = this.parts;
    const queued = await repository.store.list({ threadId, status: "queued" });
    const holder = await repository.holderOf(threadId);
    if (!(await repository.record(runId)).awaitsTurn || holder === undefined) return [];
    const ids = queued.map((run) => run.runId);
    const before = ids.slice(0, Math.max(ids.indexOf(runId), 0));
    return [...new Set([holder, ...before])].reverse();
  }

  private async create(submission: Submission, header: string): Promise<boolean> {
    const { repository, dispatcher, graph } = this.parts;
    const { runId, threadId = null, ifBusy = "reject", metadata } = submission;
    await dispatcher.connect();
    if (threadId !== null && ifBusy !== "reject") dispatcher.expectTurn?.(runId);
    const run = {
      ...({ runId, token: uuid(), threadId, queue: dispatcher.queue, status: "queued" } as const),
      ...(graph !== undefined && { graph }),
      ...(metadata && { metadata }),
      ...(ifBusy !== "reject" && { maxWaitingTurns: MAX_WAITING_TURNS }),
    };
    const answer = await repository.store.create(run, [header]).catch(failFor(runId));
    if (answer !== "thread-busy") return answer === "ok";
    if (ifBusy === "reject") throw await repository.threadBusy(threadId!);
    const message = `Thread ${quote(threadId!)} has ${MAX_WAITING_TURNS} turns waiting already. Answer or cancel the run that holds it.`;
    throw new GraphError("LIMIT_EXCEEDED", message);
  }
}

function noteUntilSettled(
  notes: Map<string, Promise<unknown>>,
  key: string,
  work: Promise<unknown>,
): void {
  const last: Promise<unknown> = work
    .catch(() => {})
    .then(() => notes.get(key) === last && notes.delete(key));
  notes.set(key, last);
}

/** The run may be stored, and its id may be one that the caller has not seen. */
export const failFor = (runId: string) => (error: GraphError) => {
  throw Object.assign(error, { runId });
};
