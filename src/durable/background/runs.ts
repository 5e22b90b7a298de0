import { defer, firstValueFrom, from, mergeMap, takeUntil, type Observable } from "rxjs";
import { badInput, type GraphEvent } from "../../engine/index.js";
import { deepCopy } from "../../shared/content.js";
import { GraphError } from "../../shared/graph-error.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import { accumulates } from "../../state/field.js";
import { parseDelta } from "../../state/write.js";
import { cancelled, cancelledForGood, closed, unknownRun } from "../errors.js";
import type { Outcome, StoredRun } from "../journal/run-repository.js";
import { isAtRest } from "../journal/standing.js";
import { Watchers } from "../live/watchers.js";
import { anId, type NotifyOptions, type WorkOptions } from "../options.js";
import type { Host } from "../read/host.js";
import { outcomeOf } from "../read/look-back.js";
import { openedState } from "../read/opened-state.js";
import { pastAndLive$ } from "../read/past-and-live.js";
import { sharedByRun } from "../read/shared-by-key.js";
import { endInPlace } from "../session/end-in-place.js";
import { Sessions } from "../session/sessions.js";
import { Canceller } from "./canceller.js";
import { followUp, type Dispatcher } from "./dispatcher.js";
import { Foreground, fromOf, type Request } from "./foreground.js";
import { Intake } from "./intake.js";
import { LocalWorker } from "./local-worker.js";
import { Post } from "./post.js";
import { Waiter, abortOf$ } from "./wait.js";

/** All that one `durable()` does with its runs, with its arguments checked and its types erased. */
export class Runs {
  readonly sessions: Sessions;
  readonly foreground: Foreground;
  readonly waiter: Waiter;
  readonly watchers: Watchers;
  private readonly graph: string | undefined;
  private readonly local: LocalWorker;
  private readonly dispatcher: Dispatcher;
  private readonly post: Post;
  private readonly canceller: Canceller;
  private readonly intake: Intake;
  private readonly follow$: (runId: string) => Observable<GraphEvent>;
  /** The calls of `outcome` under way. A failure that one of them hears of is not reported. */
  private readonly awaited = new Map<string, number>();
  private readonly detached = new Set<Promise<unknown>>();

  constructor(
    readonly host: Host,
    queue: Dispatcher | undefined,
    private readonly hasBackground: boolean,
  ) {
    const { repository, maxStepBytes, plan } = host;
    const sessions = (this.sessions = new Sessions(host));
    const graph = (this.graph = anId.accepts(plan.settings.name) ? plan.settings.name : undefined);
    const waiter = (this.waiter = new Waiter(
      () => repository,
      host.pollInterval,
      sessions.changed$,
    ));
    this.follow$ = sharedByRun(repository, (runId) => pastAndLive$(host, runId));
    this.watchers = new Watchers({
      host,
      channel: queue?.channel,
      reach: (runId) => this.reach(runId),
      closed$: () => waiter.closed$,
    });
    this.local = new LocalWorker({
      host,
      sessions,
      graph,
      isEnabled: hasBackground,
      isReserved: (runId) => this.foreground.reserved.has(runId),
      onFailure: (error) => void (this.awaited.has(error.runId!) || host.report(error)),
    });
    const dispatcher = (this.dispatcher = queue ?? this.local);
    const common = { repository, dispatcher, maxStepBytes };
    const post = (this.post = new Post({
      ...common,
      onPosted: (runId) => sessions.get(runId)?.lookAtInbox(),
    }));
    const canceller = (this.canceller = new Canceller({
      ...common,
      post,
      graph,
      waitFor: (runId, isRight, ms) => waiter.until(runId, isRight, ms),
      fold: (run) => endInPlace(host, run, cancelledForGood(run.record.runId)),
      onCancelled(runId) {
        sessions.get(runId)?.stop(cancelled(runId));
        sessions.changed$.next(runId);
      },
      detach: (work) => this.detach(work),
    }));
    const intake = (this.intake = new Intake({
      ...common,
      canceller,
      graph,
      before: ({ runId, threadId, ifBusy = "reject" }) => [
        sessions.lettingGo(runId, ifBusy === "reject" ? threadId : undefined),
        ...sessions.beginningOn(threadId),
      ],
    }));
    this.foreground = new Foreground({
      host,
      graph,
      sessions,
      dispatcher,
      intake,
      waiter,
      cancel: (runId) => this.cancel(runId),
      outcome: (runId) => this.outcome(runId),
      events$: (runId) => this.events$(runId),
      checkInput: (input, request) => this.checkInput(input, request),
    });
  }

  submit(runId: string, input: unknown, request: Request): Promise<void> {
    const from = fromOf(this.host, request);
    this.checkInput(input, { ...request, from });
    return this.intake.submit({ ...request, runId }, { input, ...(from && { from }) });
  }

  async outcome(runId: string, signal?: AbortSignal): Promise<Outcome> {
    const { host, awaited, waiter } = this;
    const stop$ = abortOf$(signal, runId);
    awaited.set(runId, (awaited.get(runId) ?? 0) + 1);
    try {
      const stored = this.intake.storedRun(runId);
      if (stored) await stored;
      const session = this.sessions.get(runId);
      const own = session && (await firstValueFrom(from(session.ended).pipe(takeUntil(stop$))));
      // A run that has paused here may have been told something since, so for that the store is asked.
      if (own?.status === "done") return own;
      const record = await waiter.until(runId, isAtRest, Infinity, stop$);
      return await outcomeOf(host, await host.repository.read(record));
    } finally {
      if (awaited.get(runId) === 1) awaited.delete(runId);
      else awaited.set(runId, awaited.get(runId)! - 1);
    }
  }

  /** `find` gives the run, and may refuse it. */
  async answer(find: () => Promise<StoredRun>, answers: Values): Promise<void> {
    const own = deepCopy(answers);
    await this.post.answer(await find(), own);
  }

  async notify(
    find: () => Promise<string>,
    name: string,
    value: unknown,
    options?: NotifyOptions,
    threadId?: string,
  ): Promise<void> {
    const post = this.post.notice(name, value, options);
    await post(await find(), threadId);
  }

  cancel(runId: string): Promise<boolean> {
    return this.sessions.release(runId, this.intake.storedRun(runId), async (heldUp) => {
      const wasCancelled = !heldUp?.isNew && (await this.canceller.cancel(runId));
      if (!heldUp) return wasCancelled;
      heldUp.stop(cancelled(runId));
      await heldUp.ended;
      return wasCancelled || !heldUp.hasClaimed;
    });
  }

  delete(runId: string): Promise<void> {
    const { host, sessions, dispatcher } = this;
    return sessions.release(runId, this.intake.storedRun(runId), async (heldUp) => {
      if (heldUp?.isNew) return heldUp.stop(unknownRun(runId));
      const record = await host.repository.store.get(runId);
      if (!record || !(await host.repository.store.delete(runId))) throw unknownRun(runId);
      sessions.get(runId)?.stop(unknownRun(runId));
      await followUp(host.repository, dispatcher, record, true).catch(host.report);
    });
  }

  /** Resolves when the store shows what this process has so far been told to do with the run. */
  async reach(runId: string): Promise<string> {
    await Promise.all([this.intake.storedRun(runId), this.sessions.readable(runId)]);
    return runId;
  }

  async reachThread(threadId: string): Promise<void> {
    const { sessions } = this;
    await Promise.all([
      this.intake.stored(threadId),
      sessions.lettingGo(undefined, threadId),
      ...sessions.beginningOn(threadId),
    ]);
  }

  /** Does `work` after what this process has so far been told to do with a thread, and before what it is told next. */
  inOrder<T>(threadId: string, work: () => Promise<T>): Promise<T> {
    const done = this.reachThread(threadId).then(work);
    this.intake.putAhead(threadId, done);
    return done;
  }

  events$(runId: string): Observable<GraphEvent> {
    return defer(() =>
      from(this.reach(runId)).pipe(mergeMap(this.follow$), takeUntil(this.waiter.closed$)),
    );
  }

  work(options: WorkOptions): void {
    const refuse = (why: string) => new GraphError("INVALID_OPTION", `work(): ${why}`);
    this.waiter.reopen();
    // A queue's workers do this.
    if (this.dispatcher !== this.local) return;
    if (!this.hasBackground)
      throw refuse("these runs have background: false. Leave that out in a process that works.");
    if (this.graph === undefined) {
      throw refuse(
        'the graph needs a name of at most 512 characters, by which its runs are known. Give it one: build({ name: "orders" }).',
      );
    }
    this.local.work(options);
  }

  async close(): Promise<void> {
    const { waiter } = this;
    const drained = this.local.close();
    waiter.close(closed());
    await Promise.all([drained, ...this.detached]);
  }

  private detach(work: Promise<unknown>): void {
    const done: Promise<unknown> = work
      .catch((error: GraphError) => error.code === "ABORTED" || this.host.report(error))
      .finally(() => this.detached.delete(done));
    this.detached.add(done);
  }

  /** What a thread holds by the run's turn is not known yet, so there only the writes are checked. */
  private checkInput(input: unknown, { threadId, from = {} }: Request): void {
    const { plan } = this.host;
    if (threadId === undefined) return void openedState(plan, from as Values, input);
    const { shape } = plan;
    const mayBeFirstValue = (name: string) =>
      shape.required.some((slot) => slot.name === name && accumulates(slot.rules));
    const writes = isPlainObject(input)
      ? Object.fromEntries(Object.entries(input).filter(([name]) => !mayBeFirstValue(name)))
      : input;
    try {
      parseDelta(shape, writes, { node: null, newId: () => "unused" }, shape.start);
    } catch (error) {
      throw badInput("The input", error);
    }
  }
}
