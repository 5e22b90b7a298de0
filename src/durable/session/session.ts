import { ReplaySubject, Subject, delay, firstValueFrom, from, merge } from "rxjs";
import { asGraphError, captureContext, type GraphEvent } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import { contextFailed } from "../errors.js";
import type { AnswersEntry } from "../format/entries.js";
import type { JournalIndex } from "../journal/journal-index.js";
import type { Outcome } from "../journal/run-repository.js";
import type { Host } from "../read/host.js";
import { Claim } from "./claim.js";
import type { Ending, Failure } from "./commit-end.js";
import { LiveRun, type LiveOptions } from "./live-run.js";
import type { Opening } from "./opening.js";

export interface SessionOptions extends LiveOptions {
  /** Whether a run that the store has failed stays `running`, to be taken up again. */
  readonly outlastsStore?: boolean;
}

/** Reads what a session is to run. Gives the outcome of a finished run, or nothing if there is nothing to do. */
export type Open = () => Promise<Opening | Outcome | undefined>;

/** One process's turn at a durable run: it replays, goes on live, and stores how that ends. */
export class Session {
  /** Nothing if there was nothing to do, or if the run was drained and handed back. */
  readonly outcome: Promise<Outcome | undefined>;
  /** Resolves when the store has the run, or never will. */
  readonly begun: Promise<void>;
  /** All its events but the last, `run-end`. */
  readonly events$ = new Subject<GraphEvent>();
  /** Why each answer that did not fit was refused, by the id of its question. */
  readonly refusals = new Map<string, GraphError>();
  threadId: string | null | undefined;
  /** Whether only the last commit is still to come. */
  isEnding = false;
  private readonly asyncContext = captureContext();
  private markBegun!: () => void;
  /** Gives a value when the run has been read, and the user's code is called. */
  private readonly opened$ = new ReplaySubject<void>(1);
  /** Ends the wait for a `context` function. */
  private giveUpContext: ((reason: GraphError) => void) | undefined;
  private stopReason: GraphError | undefined;
  private isDraining = false;
  private claim: Claim | undefined;
  private live: LiveRun | undefined;

  constructor(
    private readonly host: Host,
    readonly runId: string,
    private readonly options: SessionOptions,
    open: Open,
    onEnd: () => void,
  ) {
    this.begun = new Promise((resolve) => (this.markBegun = resolve));
    this.outcome = Promise.resolve()
      .then(open)
      .then((opening) => (!opening || "status" in opening ? opening : this.conduct(opening)))
      .catch((thrown: unknown) => Promise.reject(Object.assign(asGraphError(thrown), { runId })))
      .finally(() => {
        this.isEnding = true;
        onEnd();
        this.markBegun();
      });
  }

  /** As `outcome`, with nothing in place of a rejection. */
  get ended(): Promise<Outcome | undefined> {
    return this.outcome.catch(() => undefined);
  }

  /** Whether it has stored anything. */
  get hasClaimed(): boolean {
    return this.claim?.isHeld ?? false;
  }

  /** What its journal says, for as long as it can take answers. */
  get liveIndex(): JournalIndex | undefined {
    return this.hasClaimed && !this.isEnding ? this.claim!.opening.index : undefined;
  }

  /** Whether it has stored nothing yet, since it waits for a `context` function or a router at `START`. */
  get isHeldUp(): boolean {
    return this.claim !== undefined && !this.claim.isMade && !this.isEnding;
  }

  /** With `keepPartial`, even a new run that is stopped at once leaves its input on the thread. */
  get mustStoreInput(): boolean {
    const { claim } = this;
    return !!claim?.comesWithFirstStep && !claim.isHeld && !!claim.opening.index.header.keepPartial;
  }

  /** What a reader waits for. It does not wait for the code that holds the run up, which may be the reader. */
  get readable(): Promise<void> | undefined {
    return this.claim && !this.claim.isMade ? undefined : this.begunOrHeldUp();
  }

  /** As `begun`, unless the user's code takes more than a moment. */
  async begunOrHeldUp(): Promise<void> {
    if (this.claim?.isMade) return this.begun;
    await firstValueFrom(merge(from(this.begun), this.opened$.pipe(delay(0))));
    if (this.claim?.isMade) await this.begun;
  }

  /** Whether the store has never had the run. */
  get isNew(): boolean {
    return this.claim?.opening.length === 0;
  }

  /** The event with which a caller who joins the live run begins. */
  startEvent(): GraphEvent {
    return this.live!.startEvent();
  }

  answer(entry: AnswersEntry): void {
    for (const [id] of entry.answers) this.refusals.delete(id);
    this.live!.answer(entry);
  }

  /** Has it look at its inbox now, and not only at its next poll. */
  lookAtInbox(): void {
    void this.begun.then(() => this.live?.catchUp());
  }

  /** Ends the run with this error. */
  stop(reason: GraphError): void {
    this.isEnding = true;
    this.stopReason ??= reason;
    if (this.mustStoreInput) return;
    this.giveUpContext?.(this.stopReason);
    this.live?.run.fail(this.stopReason);
  }

  /** Lets the running steps commit, starts no more, and leaves the run `queued`. */
  drain(): void {
    this.isDraining = true;
    // A new run that is not stored yet could not be taken up by anybody.
    if (this.hasClaimed) this.live!.drain();
  }

  private async conduct(opening: Opening): Promise<Outcome | undefined> {
    const { host, options } = this;
    const claim = (this.claim = new Claim(host, opening, () => this.onClaimed()));
    this.opened$.next();
    const { context = await this.contextFor(opening) } = options;
    if (this.stopReason && !this.mustStoreInput) throw this.stopReason;

    try {
      return await this.store(claim, await this.run(claim, { ...options, context }));
    } finally {
      this.live?.flushEvents();
    }
  }

  private contextFor({ run: { runId, threadId, metadata = {} } }: Opening): Promise<unknown> {
    const make = async () =>
      this.host.contextFor({ runId, threadId: threadId ?? undefined, metadata });
    return new Promise((resolve, reject) => {
      this.giveUpContext = reject;
      make().then(resolve, (cause: unknown) => reject(contextFailed(runId, cause)));
      if (this.stopReason) this.stop(this.stopReason);
    });
  }

  /** Resolves when the engine has stopped. With nothing, if it was drained. */
  private async run(claim: Claim, options: LiveOptions): Promise<Ending | undefined> {
    const parts = {
      host: this.host,
      claim,
      options,
      listener: (event: GraphEvent) => this.events$.next(event),
      onRefusedAnswer: (id: string, error: GraphError) => void this.refusals.set(id, error),
      onEnd: () => void (this.isEnding = true),
    };
    const live = (this.live = this.asyncContext.runInAsyncScope(() => new LiveRun(parts)));
    try {
      if (!claim.comesWithFirstStep) await claim.make();
    } catch (error) {
      this.isEnding = true;
      live.abandon();
      return { error: error as GraphError };
    }
    live.start();
    if (claim.isHeld) this.markBegun();
    return live.ending;
  }

  private onClaimed(): void {
    if (this.stopReason) this.stop(this.stopReason);
    else if (this.isDraining) this.drain();
    if (this.claim!.comesWithFirstStep) this.markBegun();
  }

  private async store(claim: Claim, ending: Ending | undefined): Promise<Outcome | undefined> {
    if (!ending) return void (await claim.handBack());
    if ("error" in ending) return this.fail(claim, ending);
    return claim
      .rest(ending)
      .catch((error: GraphError) =>
        this.fail(claim, { error: Object.assign(error, { state: ending.state }) }),
      );
  }

  private async fail(claim: Claim, failure: Failure): Promise<never> {
    const staysRunning = failure.error.code === "STORE_FAILED" && this.options.outlastsStore;
    await (staysRunning ? claim.journal.settled() : claim.fail(failure));
    throw failure.error;
  }
}
