import { v4 as uuid } from "uuid";
import { deepCopy } from "../../shared/content.js";
import { GraphError } from "../../shared/graph-error.js";
import { lockOf } from "../../shared/lock.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { runExists, unknownRun, unknownThread } from "../errors.js";
import { encode } from "../format/codec.js";
import { answersEntry, answersText } from "../journal/answers.js";
import type { Outcome, StoredRun } from "../journal/run-repository.js";
import { hasEnded, isAtRest } from "../lifecycle/decide.js";
import { MAX_WAITING_TURNS } from "../options.js";
import type { Site } from "../read/host.js";
import type { NewRun, RunRecord } from "../store/store.js";
import { Dispatcher } from "./dispatcher.js";
import { Canceller } from "./canceller.js";
import { ChildRuns } from "./child-runs.js";
import { headerOf, headerText, type HeaderFields, type Submission } from "./header.js";
import { Inbox } from "./inbox.js";
import { CallOrder } from "./call-order.js";
import { planResume, type ResumePlan, type EarlierTry } from "./plan-resume.js";
import type { Scheduler } from "./scheduler.js";
import { Schedules } from "./schedules.js";
import { Waiter, abortOf$ } from "./waiter.js";

/** A run by its id, or the present turn of a thread. With both, the run must be the thread's. */
export type Address =
  | { readonly runId: string; readonly threadId?: undefined }
  | { readonly runId?: string | undefined; readonly threadId: string };

/**
 * Stores commands, in the order of their calls, and wakes whoever is to act on them. It needs no
 * graph. A command that is refused stores nothing.
 */
export class Client {
  readonly callOrder: CallOrder;
  readonly waiter: Waiter;
  readonly dispatcher: Dispatcher;
  readonly inbox: Inbox;
  readonly schedules: Schedules;
  readonly childRuns: ChildRuns;
  private readonly canceller: Canceller;

  constructor(
    readonly site: Site,
    private readonly scheduler: Scheduler,
    cancelInPlace?: (record: RunRecord) => Promise<boolean>,
  ) {
    const { store } = site.repository;
    this.callOrder = new CallOrder(async (runId) => (await store.get(runId))?.threadId ?? null);
    this.waiter = new Waiter(site);
    this.childRuns = new ChildRuns({
      site,
      cancel: (record) => this.canceller.request(record, false),
      onPosted: (before) => this.dispatcher.posted(before),
    });
    this.dispatcher = new Dispatcher(site, scheduler, (record) => this.childRuns.followUp(record));
    this.inbox = new Inbox(site, this.dispatcher);
    this.schedules = new Schedules(site, this.callOrder, (submission, fields) =>
      this.submit(submission, fields),
    );
    const { waiter, dispatcher, inbox } = this;
    this.canceller = new Canceller({ site, scheduler, waiter, dispatcher, inbox, cancelInPlace });
  }

  /** Stores a run as `queued`, and wakes whoever is to claim it. */
  submit(submission: Submission, fields: HeaderFields): Promise<void> {
    const { site } = this;
    const { runId, threadId = null, ifBusy = "reject" } = submission;
    const header = headerText(headerOf(submission, fields), site.maxStepBytes);
    const run: NewRun = {
      ...identityOf(site, submission),
      status: "queued",
      ...(submission.tick && { tick: submission.tick }),
      ...(submission.lock !== undefined && { lock: lockOf(submission.lock) }),
      ...(ifBusy !== "reject" && { maxWaitingTurns: MAX_WAITING_TURNS }),
    };
    const submit = async () => {
      await this.scheduler.prepare(runId);
      const isNew = await this.create(run, header);
      if (!isNew && submission.mustBeNew) throw runExists(runId);
      if (!isNew) this.checkRepeat(run, await site.repository.record(runId));
      if (ifBusy === "switch" && threadId !== null)
        await this.canceller.cancelTurnsAhead(runId, threadId);
      await (isNew ? this.dispatcher.created(run) : this.dispatcher.touched(run));
    };
    // The error names the run, which may be stored all the same, under an id that the caller has not seen.
    return this.callOrder
      .inOrder({ runId, threadId }, submit)
      .catch((error: GraphError) => Promise.reject(Object.assign(error, { runId })));
  }

  answer(address: Address, given: Values): Promise<void> {
    const answers = deepCopy(given);
    return this.onRun(address, async (record) => {
      const asker = address.runId === undefined ? await this.holderBefore(record) : record;
      await this.inbox.answer(await this.site.repository.takerOf(asker), answers);
    });
  }

  notify(address: Address, name: string, value: unknown, id: string | undefined): Promise<void> {
    const notice = this.inbox.noticeOf(name, value, id);
    return this.onRun(address, async (record) => {
      if (address.threadId !== undefined && (await this.inbox.cameEarlier(record, notice))) return;
      await this.inbox.notify(await this.site.repository.takerOf(record), notice);
    });
  }

  /** Whether the run was still to finish. */
  cancel(runId: string): Promise<boolean> {
    return this.onRun({ runId }, (record) => this.canceller.cancel(record));
  }

  /** Gives the id of the turn, if there was one to cancel. */
  cancelTurn(threadId: string): Promise<string | undefined> {
    return this.callOrder.inOrder({ threadId }, async () => {
      const turn = await this.presentTurn(threadId);
      return turn && (await this.canceller.cancel(turn, true)) ? turn.runId : undefined;
    });
  }

  /** Stores the answers, and puts a run that is at rest in line again. */
  requeue(runId: string, given: Values, check: (record: RunRecord) => void): Promise<void> {
    const answers = deepCopy(given);
    const post = async ({ run, answers }: ResumePlan) => {
      await this.scheduler.prepare(runId);
      return this.inbox.postAnswers(run.record, answers);
    };
    const lineUp = ({ run, answers }: ResumePlan) => {
      const { maxStepBytes } = this.site;
      const texts = answers.length > 0 ? [answersText(answersEntry(answers), maxStepBytes)] : [];
      return this.putInLine(run, texts);
    };
    const requeue = async (record: RunRecord, earlier: EarlierTry): Promise<void> => {
      check(record);
      const plan = await planResume(this, record, answers, "requeue", earlier);
      if (plan.effect === "give-outcome") return;
      const isStored = await (plan.effect === "post" ? post(plan) : lineUp(plan));
      if (!isStored) return requeue(await this.site.repository.reread(record), plan.thisTry);
    };
    return this.onRun({ runId }, (record) => requeue(record, { breakpoints: undefined }));
  }

  delete(runId: string): Promise<void> {
    return this.onRun({ runId }, async (record) => {
      await this.childRuns.beforeDelete(record);
      if (!(await this.site.repository.store.delete(runId))) throw unknownRun(runId);
      await this.afterDelete(record);
    });
  }

  /** Gives the id of the run that held it. */
  deleteThread(threadId: string): Promise<string | undefined> {
    const { repository } = this.site;
    return this.callOrder.inOrder({ threadId }, async () => {
      const runId = await repository.holderOf(threadId);
      const holder = runId === undefined ? undefined : await repository.store.get(runId);
      if (!(await repository.store.deleteThread(threadId))) throw unknownThread(threadId);
      if (holder) await this.afterDelete(holder);
      return runId;
    });
  }

  /**
   * Waits until a run is done or paused. Throws the error of one that fails or is cancelled.
   * For a turn that joins another run, `ofTaker` gives the outcome of that.
   */
  async outcome(
    runId: string,
    signal: AbortSignal | undefined,
    ofTaker = (taker: string): Promise<Outcome> => this.outcome(taker, signal),
  ): Promise<Outcome> {
    const { patient } = this.site;
    await this.callOrder.afterRun(runId);
    const record = await this.waiter.until(runId, isAtRest, abortOf$(signal, runId));
    if (record.joined !== undefined) return ofTaker(record.joined);
    return patient.outcomeOf(await patient.read(record));
  }

  /** Ends all waiting with this error. Resolves when the calls under way are over. */
  async close(reason: () => GraphError): Promise<void> {
    this.waiter.close(reason);
    await this.callOrder.afterAll();
    await this.canceller.settled();
  }

  /** The turn that holds a thread, or will once the cancels that are stored have taken effect. */
  async presentTurn(threadId: string): Promise<RunRecord | undefined> {
    const { repository } = this.site;
    const runId = await repository.holderOf(threadId);
    if (runId === undefined) return undefined;
    const holder = await repository.store.get(runId);
    if (!holder || hasEnded(holder)) return this.presentTurn(threadId);
    if (!holder.cancelling) return holder;
    const queued = await repository.store.list({ threadId, status: "queued" });
    if ((await repository.holderOf(threadId)) !== runId) return this.presentTurn(threadId);
    return queued.find(({ cancelling }) => !cancelling) ?? holder;
  }

  /** The run is gone by now, so trouble here does not fail the call. */
  private async afterDelete(record: RunRecord): Promise<void> {
    await this.childRuns.afterDelete(record).catch(this.site.report);
    await this.dispatcher.released(record).catch(this.site.report);
  }

  /** Finds the run, and does the command after the earlier calls on it and its thread. */
  private onRun<T>(address: Address, command: (record: RunRecord) => Promise<T>): Promise<T> {
    const { callOrder } = this;
    if (address.threadId !== undefined || !callOrder.isIdle)
      return callOrder.inOrder(address, async () => command(await this.find(address)));
    // With no call before it, the read that tells the run's thread serves the command too.
    const found = this.find(address);
    const threadId = found.then((record) => record.threadId);
    return callOrder.inOrder({ ...address, threadId }, () => found.then(command));
  }

  /** A turn that waits has asked nothing, but the cancelled one before it may ask while it is undone. */
  private async holderBefore(turn: RunRecord): Promise<RunRecord> {
    const { repository } = this.site;
    const runId = turn.awaitsTurn && (await repository.holderOf(turn.threadId!));
    const holder = runId ? await repository.store.get(runId) : undefined;
    return holder && isAtRest(holder) ? holder : turn;
  }

  /** On a free thread this gives its last run, so that a repeated command still resolves. */
  private async find({ runId, threadId }: Address): Promise<RunRecord> {
    const { repository } = this.site;
    if (runId !== undefined) {
      const record = await repository.record(runId);
      if (threadId !== undefined && record.threadId !== threadId) throw unknownRun(runId);
      return record;
    }
    const turn = (await this.presentTurn(threadId!)) ?? (await repository.lastRunOf(threadId!));
    if (turn) return turn;
    if (!(await repository.store.getThread(threadId!))) throw unknownThread(threadId!);
    const message = `Thread ${quote(threadId!)} has no run. Send it a message first.`;
    throw new GraphError("RUN_ENDED", message);
  }

  /** Makes a run `queued` with the entries that a resume brings. False if it has changed since it was read. */
  async putInLine({ record, index }: StoredRun, texts: readonly string[]): Promise<boolean> {
    const { repository } = this.site;
    const { runId, token, length, fence, inbox, threadId } = record;
    // Refuses a run whose thread has moved on, before it takes that thread again.
    if (threadId !== null) await repository.threadOf(runId, threadId, index);
    await this.scheduler.prepare(runId);
    const entries = [...texts, encode({ type: "release", at: Date.now() })];
    const unchanged = { expect: length, token, fence, inboxLength: inbox?.length ?? 0 };
    const answer = await repository.store.append(runId, {
      ...unchanged,
      entries,
      status: "queued",
    });
    if (answer === "thread-busy") throw await repository.threadBusy(threadId!);
    if (answer === "ok") await this.dispatcher.touched(record);
    return answer === "ok";
  }

  /** False if the id is taken. */
  private async create(run: NewRun, header: string): Promise<boolean> {
    const { repository } = this.site;
    const answer = await repository.create(run, [header]);
    if (answer !== "thread-busy") return answer === "ok";
    if (!run.maxWaitingTurns) throw await repository.threadBusy(run.threadId!);
    const message = `Thread ${quote(run.threadId!)} has ${MAX_WAITING_TURNS} turns waiting already. Answer or cancel the run that holds it.`;
    throw new GraphError("LIMIT_EXCEEDED", message);
  }

  private checkRepeat({ runId, queue, threadId, graph }: NewRun, known: RunRecord): void {
    const isSameGraph = graph === undefined || known.graph === undefined || graph === known.graph;
    if (known.queue !== queue || known.threadId !== threadId || !isSameGraph)
      throw runExists(runId);
  }
}

/** What the store is to know of a new run. */
export const identityOf = (
  { graph, queue }: Site,
  { runId, threadId, metadata }: Pick<Submission, "runId" | "threadId" | "metadata">,
): Omit<NewRun, "status"> => ({
  runId,
  token: uuid(),
  threadId: threadId ?? null,
  queue,
  ...(graph !== undefined && { graph }),
  ...(metadata && { metadata: { ...metadata } }),
});
