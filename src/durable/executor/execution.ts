import {
  EMPTY,
  type Observable,
  ReplaySubject,
  Subject,
  catchError,
  defer,
  firstValueFrom,
  map,
  merge,
  mergeMap,
  of,
  scan,
} from "rxjs";
import {
  asGraphError,
  type AsyncContext,
  type GraphEvent,
  type ParkedAttempt,
} from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import { isPromiseLike } from "../../shared/plain.js";
import { cancelledForGood, closed, contextFailed } from "../errors.js";
import { encode } from "../format/codec.js";
import type { InboxMessage } from "../format/entries.js";
import type { JournalIndex } from "../journal/journal-index.js";
import { JournalWriter } from "../journal/journal-writer.js";
import type { Outcome } from "../journal/run-repository.js";
import { decide, type Effect, type RunLife } from "../lifecycle/decide.js";
import { checkSteps } from "../read/belongs.js";
import type { Host } from "../read/host.js";
import type { ParkedAttempts } from "../replay/parked-attempts.js";
import type { RunRecord } from "../store/store.js";
import { commitFailure, commitRest, type Ending, type Failure } from "./commit-end.js";
import { endInPlace } from "./end-in-place.js";
import { LiveRun, type LiveOptions } from "./live-run.js";
import type { Opened, Opening } from "./opening.js";

export interface ExecutionRequest {
  readonly runId: string;
  readonly threadId: string | null;
  readonly open: () => Promise<Opened>;
  readonly options: LiveOptions;
  readonly asyncContext: AsyncContext;
  /** Present if the lease has been taken already. Else the first commit takes it. */
  readonly claimed?: RunRecord | undefined;
  /** Whether the run fails if it cannot be opened. Else the caller is refused, and the run is left as it is. */
  readonly failsIfUnfit?: boolean | undefined;
}

/** Attempts that have gone on by their own work after their run paused. */
export interface GoneOn extends Pick<
  ExecutionRequest,
  "runId" | "threadId" | "options" | "asyncContext"
> {
  readonly token: string;
  readonly attempts: readonly ParkedAttempt[];
}

/** What outlasts an execution whose run pauses. */
export interface Parked {
  readonly attempts: ParkedAttempts;
  readonly goneOn$: Subject<GoneOn>;
}

type Command =
  | { readonly type: "stop"; readonly reason: GraphError }
  | { readonly type: "close" | "close-timeout" };

type Input = Command | Ending | { readonly type: "lost"; readonly error: GraphError };

interface Decided {
  readonly run: RunLife;
  readonly effects: readonly Effect[];
  readonly input?: Input;
}

/** All that exists of a run once it has been replayed. */
interface Running {
  readonly opening: Opening;
  readonly journal: JournalWriter;
  readonly live: LiveRun;
}

/** One owner's time with a run: it replays, goes on live, and stores how that ends. */
export class Execution {
  /** Rejects if the run fails, is lost, or is left to the next owner. */
  readonly outcome: Promise<Outcome>;
  /** Resolves when the store shows the run as this owner's, or never will. */
  readonly begun: Promise<void>;
  /** All its events but the last, `run-end`. */
  readonly events$ = new Subject<GraphEvent>();
  /** Whether it has stopped without storing so, and the run may still be `running` under its lease. */
  isAbandoned = false;
  /** Whether the run has failed or been cancelled, and is not merely lost or handed on. */
  hasFailed = false;
  /** They wait here until the run has been replayed. */
  private readonly commands$ = new ReplaySubject<Command>();
  private readonly survivors: ParkedAttempt[] = [];
  private running: Running | undefined;
  private firstCommit: Promise<void> | undefined;
  private markBegun!: () => void;
  private isStarted = false;
  /** Whether something may have happened to the run between its reading and its start. */
  private isInDoubt = false;

  constructor(
    private readonly host: Host,
    readonly request: ExecutionRequest,
    private readonly parked: Parked,
  ) {
    this.begun = new Promise((resolve) => (this.markBegun = resolve));
    const inputs$: Observable<Input> = defer(() => this.replay()).pipe(
      mergeMap(([running, messages]) =>
        merge(running.live.ending$, this.commands$, this.start$(running, messages)),
      ),
      catchError((thrown) => of({ type: "failed", error: asGraphError(thrown) } as const)),
      map((input) =>
        input.type === "failed" && this.isLost(input) ? { ...input, type: "lost" } : input,
      ),
    );
    const first: Decided = { run: { status: "running" }, effects: [] };
    const outcome$ = inputs$.pipe(
      scan(({ run }, input): Decided => {
        const [next, effects] = decide(run, input);
        return { run: next, effects, input };
      }, first),
      mergeMap(({ effects: [effect], input }) => this.perform(effect, input!)),
    );
    this.outcome = firstValueFrom(outcome$)
      .catch((thrown) =>
        Promise.reject(Object.assign(asGraphError(thrown), { runId: request.runId })),
      )
      .finally(() => {
        this.running?.live.flushEvents();
        this.markBegun();
      });
  }

  get hasLease(): boolean {
    return this.request.claimed !== undefined || (this.running?.journal.hasLease ?? false);
  }

  /** The run's fence under its lease. */
  get fence(): number {
    return this.request.claimed?.fence ?? this.running?.journal.fence ?? 0;
  }

  get live(): LiveRun | undefined {
    return this.running?.live;
  }

  get index(): JournalIndex | undefined {
    return this.running?.opening.index;
  }

  /** The number of its inbox's messages that it has looked at. */
  get seen(): number {
    return this.live?.mailbox.seen ?? 0;
  }

  /** Looks at the store, for what has been posted and for whether the run is still its own. */
  async look(): Promise<void> {
    if (this.isStarted) return this.live!.mailbox.catchUp();
    this.isInDoubt = true;
    if (this.running && this.hasLease) await this.checkStillWanted(this.running);
  }

  /** Lets attempts that were parked go on, if it gets as far as to run. */
  adopt(attempts: readonly ParkedAttempt[]): void {
    if (this.isStarted) this.live!.run.adopt(attempts);
    else this.survivors.push(...attempts);
  }

  /** Cancels the run with this error. */
  stop(reason: GraphError): void {
    this.commands$.next({ type: "stop", reason });
  }

  close(): void {
    this.commands$.next({ type: "close" });
  }

  closeNow(): void {
    this.commands$.next({ type: "close-timeout" });
  }

  /** Runs no code of the user's, and stores nothing. Throws if the graph does not fit the journal. */
  private async replay(): Promise<[Running, readonly InboxMessage[]]> {
    const { host } = this;
    const { open, options, asyncContext, claimed } = this.request;
    const [{ opening, pages }, inboxOfClaimed] = await Promise.all([
      open(),
      claimed && this.readInbox(claimed),
    ]);
    const { run, index } = opening;
    const journal = new JournalWriter(host.repository, run, {
      lease: claimed ? undefined : host.lease,
      patience: host.patience,
      onRetry: host.reportOutage,
    });
    const append = (text: string) => this.append(text);
    const listener = (event: GraphEvent) => this.events$.next(event);
    const { attempts, goneOn$ } = this.parked;
    const { runId, threadId, token } = run;
    const goOn = (attempts: readonly ParkedAttempt[]) =>
      goneOn$.next({ runId, threadId, token, options, asyncContext, attempts });
    const parts = { host, opening, journal, options, append, listener, attempts, goOn };
    const live = asyncContext.runInAsyncScope(() => new LiveRun(parts));
    try {
      const messages = inboxOfClaimed ?? this.readInbox(run as RunRecord);
      const replay = async () => {
        for await (const page of pages()) for (const entry of page) live.engine.apply(entry);
      };
      const [inbox] = await Promise.all([messages, replay()]);
      if (run.length > 0) checkSteps(host, run, index, live.engine);
      return [(this.running = { opening, journal, live }), inbox];
    } catch (error) {
      live.stop();
      throw error;
    }
  }

  /** The inbox from its start, unless all of it has been used up. */
  private readInbox(record: RunRecord): Promise<InboxMessage[]> | InboxMessage[] {
    const { inbox } = record;
    return inbox && inbox.length > inbox.taken ? this.host.patient.inbox(record, 0) : [];
  }

  /** Takes the lease, gets the context, and lets the engine go. Whatever goes wrong fails the engine. */
  private start$(running: Running, messages: readonly InboxMessage[]): Observable<never> {
    const { opening, live } = running;
    const { options, claimed, asyncContext } = this.request;
    const isStopped = () => live.engine.subscription.closed;
    const fail = (error: unknown) => live.run.fail(asGraphError(error));
    const start = async () => {
      // A new run is created with its first step. Any other is taken before code of the user's runs.
      if (!claimed && (opening.run.length > 0 || opening.index.hasBegun)) await this.begin();
      if (isStopped()) return;
      live.context = options.context;
      if (options.context === undefined) {
        const context = asyncContext.runInAsyncScope(() => this.makeContext(opening));
        const isPending = context instanceof Promise;
        live.context = isPending ? (await Promise.all([context, this.begin()]))[0] : context;
      }
      if (this.isInDoubt && this.hasLease) await this.checkStillWanted(running);
      if (isStopped()) return;
      // A step is about to take its notice, and the claim's entry can go with that one.
      if (messages.length > 0 && opening.index.hasBegun && !this.firstCommit)
        running.journal.linger();
      // Watchers drop the news that comes before a claim's entry, as that of an earlier owner.
      if (opening.index.hasBegun) this.begin().catch(fail);
      this.isStarted = true;
      live.start(messages, this.survivors.splice(0));
      if (!isStopped()) this.begin().catch(fail);
      if (this.isInDoubt) await this.look();
    };
    return defer(() => {
      if (!isStopped()) start().catch(fail);
      return EMPTY;
    });
  }

  private makeContext({ run: { runId, threadId, metadata = {} } }: Opening): unknown {
    const refuse = (cause: unknown): never => {
      throw contextFailed(runId, cause);
    };
    try {
      const context = this.host.contextFor({ runId, threadId: threadId ?? undefined, metadata });
      return isPromiseLike(context) ? Promise.resolve(context).catch(refuse) : context;
    } catch (cause) {
      return refuse(cause);
    }
  }

  /** For a run that has not started, and so has no mailbox open. */
  private async checkStillWanted({ journal, live }: Running): Promise<void> {
    try {
      const { cancelling } = await journal.verify(this.host.patient);
      if (cancelling) live.run.fail(cancelledForGood(this.request.runId));
    } catch (error) {
      live.run.fail(error as GraphError);
    }
  }

  /** Stores the opening, unless a first entry has taken it along. */
  private async begin(): Promise<void> {
    const { texts, textsAlone } = this.running!.opening;
    await (this.firstCommit ?? this.commitFirst(textsAlone?.() ?? texts));
  }

  private append(text: string): Promise<void> {
    const { opening, journal } = this.running!;
    return this.firstCommit ? journal.append([text]) : this.commitFirst([...opening.texts, text]);
  }

  private commitFirst(texts: readonly string[]): Promise<void> {
    const { opening, journal } = this.running!;
    return (this.firstCommit = journal.append(texts).then(opening.confirm).then(this.markBegun));
  }

  /** Whether the trouble is with the store or the lease, and so says nothing of the run. */
  private isLost({ error }: Failure): boolean {
    return error.code === "STORE_FAILED" || this.running?.journal.failure !== undefined;
  }

  private perform(effect: Effect | undefined, input: Input): Promise<Outcome> | typeof EMPTY {
    if (input.type === "stop" && effect === "abort") this.live!.run.fail(input.reason);
    if (effect === "drain") this.live!.drain();
    if (effect !== "commit" && effect !== "let-go") return EMPTY;
    this.live?.stop();
    this.isAbandoned = true;
    if (input.type === "lost") return this.letGo(input.error);
    if (input.type === "failed") return this.fail(input);
    if (input.type === "done" || input.type === "idle") return this.rest(input);
    return this.handOver();
  }

  private async letGo(error: GraphError): Promise<never> {
    await this.running?.journal.settled();
    this.hasFailed = error.code === "ABORTED";
    throw error;
  }

  private async rest(ending: Extract<Ending, { type: "done" | "idle" }>): Promise<Outcome> {
    try {
      await this.begin();
      const outcome = await commitRest({ host: this.host, ...this.running! }, ending);
      this.isAbandoned = false;
      return outcome;
    } catch (thrown) {
      const error = Object.assign(thrown as GraphError, { state: ending.state });
      const failure = { type: "failed", error } as const;
      return this.isLost(failure) ? this.letGo(error) : this.fail(failure);
    }
  }

  private async handOver(): Promise<never> {
    await this.begin();
    const release = encode({ type: "release", at: Date.now() });
    await this.running!.journal.append([release], { status: "queued" });
    this.isAbandoned = false;
    throw closed();
  }

  /** Marks the run as far as the store allows: the error that ended it matters more than a later one. */
  private async fail(failure: Failure): Promise<never> {
    await this.storeFailure(failure).then(
      (isStored) => (this.isAbandoned = !isStored),
      () => {},
    );
    this.hasFailed = !this.isAbandoned;
    throw failure.error;
  }

  private async storeFailure(failure: Failure): Promise<boolean> {
    const { host, running } = this;
    const { claimed, failsIfUnfit } = this.request;
    if (!running) return !!claimed && !!failsIfUnfit && endInPlace(host, claimed, failure.error);

    const { opening, journal } = running;
    // With `keepPartial`, even a new run that is stopped at once leaves its input on the thread.
    const keepsInput = opening.index.header.keepPartial && failure.error.code === "ABORTED";
    if (claimed || (keepsInput && opening.run.length === 0)) await this.begin();
    if (!this.firstCommit) return false;
    await journal.committed();
    await commitFailure({ host, opening, journal, hasBegun: opening.index.hasBegun }, failure);
    return true;
  }
}
