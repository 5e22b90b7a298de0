import { Subject } from "rxjs";
import { asGraphError, captureContext, type GraphEvent } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import { encode } from "../format/codec.js";
import type { AnswersEntry } from "../format/entries.js";
import type { JournalIndex } from "../journal/journal-index.js";
import { JournalWriter } from "../journal/journal-writer.js";
import type { Outcome } from "../journal/run-repository.js";
import type { Host } from "../read/host.js";
import { commitFailure, commitRest, type Ending, type Failure } from "./commit-end.js";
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
  /** Whether it has stored anything. */
  hasClaimed = false;
  /** Whether only the last commit is still to come. */
  isEnding = false;
  private readonly asyncContext = captureContext();
  private markBegun!: () => void;
  private stopReason: GraphError | undefined;
  private isDraining = false;
  private hadBegun = false;
  private opening: Opening | undefined;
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

  /** Resolves when it has ended, however that was. */
  get ended(): Promise<unknown> {
    return this.outcome.catch(() => {});
  }

  /** What its journal says, for as long as it can take answers. */
  get liveIndex(): JournalIndex | undefined {
    return this.hasClaimed && !this.isEnding ? this.opening!.index : undefined;
  }

  answer(entry: AnswersEntry): void {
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
    if (!this.mustStoreInput) this.live?.run.fail(this.stopReason);
  }

  /** Lets the running steps commit, starts no more, and leaves the run `queued`. */
  drain(): void {
    this.isDraining = true;
    // A new run that is not stored yet could not be taken up by anybody.
    if (this.hasClaimed) this.live!.drain();
  }

  /** With `keepPartial`, even a run that is stopped at once leaves its input on the thread. */
  private get mustStoreInput(): boolean {
    return !this.hasClaimed && this.opening?.index.header.keepPartial === true;
  }

  private async conduct(opening: Opening): Promise<Outcome | undefined> {
    const { host, runId } = this;
    const { threadId, metadata = {} } = opening.run;
    [this.opening, this.hadBegun] = [opening, opening.index.hasBegun];
    const {
      context = await host.contextFor({ runId, threadId: threadId ?? undefined, metadata }),
    } = this.options;
    if (this.stopReason && !this.mustStoreInput) throw this.stopReason;

    const journal = new JournalWriter(host.repository, opening.run, opening.length);
    try {
      const ending = await this.runUntilRest(opening, journal, context);
      if (ending && "error" in ending) throw await this.fail(opening, journal, ending);
      if (!ending)
        return void (await journal.append([encode({ type: "release", at: Date.now() })], {
          status: "queued",
        }));
      return await commitRest({ host, opening, journal }, ending).catch(
        async (error: GraphError) => {
          throw await this.fail(opening, journal, {
            error: Object.assign(error, { state: ending.state }),
          });
        },
      );
    } finally {
      this.live?.flushEvents();
    }
  }

  private runUntilRest(
    opening: Opening,
    journal: JournalWriter,
    context: unknown,
  ): Promise<Ending | undefined> {
    // A new run is created with its first step, so that an input that is refused stores nothing.
    let isUnstored = opening.length === 0 && !opening.index.hasBegun;
    const append = (text: string) => {
      if (!isUnstored) return journal.append([text]);
      isUnstored = false;
      return this.claim(opening, journal, [text]);
    };
    return new Promise((resolve) => {
      const onEnd = (ending: Ending | undefined) => {
        this.isEnding = true;
        resolve(ending);
      };
      const parts = {
        host: this.host,
        opening,
        options: { ...this.options, context },
        journal,
        append,
        listener: (event: GraphEvent) => this.events$.next(event),
        onRefusedAnswer: (id: string, error: GraphError) => void this.refusals.set(id, error),
        onEnd,
      };
      const live = (this.live = this.asyncContext.runInAsyncScope(() => new LiveRun(parts)));
      if (isUnstored) return live.start();
      this.claim(opening, journal, [])
        .then(
          () => live.start(),
          (error: GraphError) => {
            live.abandon();
            onEnd({ error });
          },
        )
        .then(this.markBegun, this.markBegun);
    });
  }

  private async claim(
    opening: Opening,
    journal: JournalWriter,
    texts: readonly string[],
  ): Promise<void> {
    await journal.append([...opening.texts, ...texts]);
    await opening.confirm();
    this.hasClaimed = true;
    if (this.stopReason) this.stop(this.stopReason);
    else if (this.isDraining) this.drain();
    if (texts.length > 0) this.markBegun();
  }

  /** Marks the run as far as the store allows: the error that ended it matters more than a later one. */
  private async fail(
    opening: Opening,
    journal: JournalWriter,
    failure: Failure,
  ): Promise<GraphError> {
    const { error } = failure;
    const isStoreDown = error.code === "STORE_FAILED";
    await journal.settled();
    if (journal.length === opening.length || (isStoreDown && this.options.outlastsStore))
      return error;
    if (isStoreDown) journal.forgiveFailure();
    const hasBegun = this.hadBegun || journal.length > opening.length + opening.texts.length;
    await commitFailure({ host: this.host, opening, journal, hasBegun }, failure).catch(() => {});
    return error;
  }
}
