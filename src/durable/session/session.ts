import { EMPTY, catchError, defer, exhaustMap, interval } from "rxjs";
import type { GraphEvent } from "../../engine/model/events.js";
import { aborted, asGraphError } from "../../engine/model/failures.js";
import type { Interrupt, RunSettings } from "../../engine/run/run.js";
import { written } from "../../engine/run/merged-state.js";
import type { Plan } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { Activity } from "./activity.js";
import type { RunRepository, Outcome } from "../journal/run-repository.js";
import { encode } from "../format/codec.js";
import { commitEnd } from "./commit-end.js";
import type { StoredOptions } from "../format/entries.js";
import { JournalWriter } from "../journal/journal-writer.js";
import { LiveEvents } from "../replay/live-events.js";
import type { Opening } from "./opening.js";
import { Recorder } from "../replay/recorder.js";
import { ReplayRun, type Result } from "../replay/replay-run.js";

/** What the runs of one `durable()` have in common. */
export interface Host {
  readonly plan: Plan;
  readonly repository: RunRepository;
  readonly pauseBefore: readonly string[];
  readonly maxStepBytes: number;
  readonly pollInterval: number;
}

export interface SessionOptions extends Omit<RunSettings, "onInterrupt" | "runId">, StoredOptions {
  readonly listener?: ((event: GraphEvent) => void) | undefined;
  /** Whether a run that the store has failed stays `running`, for a queue to take it up again. */
  readonly outlastsStore?: boolean;
}

/** The engine's result, or the rest that a run has come to before it. */
export type Ending = Result | { readonly state: Values; readonly interrupts: readonly Interrupt[] };

/** One process's turn at a durable run: it replays, goes on live, and stores how that ends. */
export class Session {
  /** Nothing if the run was drained and handed back. */
  readonly outcome: Promise<Outcome | undefined>;
  /** Resolves when the store has the run, or never will. */
  readonly begun: Promise<void>;
  /** Whether only the last commit is still to come. */
  isEnding = false;
  private markBegun!: () => void;
  private stopReason: GraphError | undefined;
  private isDraining = false;
  private engine: ReplayRun | undefined;
  private activity: Activity | undefined;

  constructor(
    private readonly host: Host,
    private readonly runId: string,
    private readonly options: SessionOptions,
    open: () => Promise<Opening | Outcome>,
  ) {
    this.begun = new Promise((resolve) => (this.markBegun = resolve));
    this.outcome = this.announce(open).finally(this.markBegun);
  }

  /** Ends the run with this error. */
  stop(reason: GraphError): void {
    this.isEnding = true;
    this.stopReason ??= reason;
    this.engine?.run.root.fail(reason);
  }

  /** Lets the running steps commit, starts no more, and leaves the run `queued`. */
  drain(): void {
    this.isDraining = true;
    this.activity?.drain();
  }

  /** However the session ends, its listener hears of it. */
  private async announce(open: () => Promise<Opening | Outcome>): Promise<Outcome | undefined> {
    const { runId, options } = this;
    const stamp = () => ({ type: "run-end", runId, time: Date.now(), path: [] }) as const;
    try {
      const opening = await open();
      const outcome = "status" in opening ? opening : await this.conduct(opening);
      if (outcome) options.listener?.({ ...stamp(), status: outcome.status, state: outcome.state });
      return outcome;
    } catch (thrown) {
      const error = Object.assign(asGraphError(thrown), { runId });
      const status = error.code === "ABORTED" ? "cancelled" : "failed";
      options.listener?.({
        ...stamp(),
        status,
        state: error.state ?? this.host.plan.shape.start,
        error,
      });
      throw error;
    }
  }

  private async conduct(opening: Opening): Promise<Outcome | undefined> {
    const { host, runId, options } = this;
    if (options.signal?.aborted) this.stop(aborted(options.signal.reason));
    if (this.stopReason) throw this.stopReason;

    const { token, threadId, length } = opening;
    const journal = new JournalWriter(host.repository.store, { runId, token, threadId }, length);
    const events = new LiveEvents(options.listener);
    const ending = await this.runUntilRest(opening, journal, events);
    this.isEnding = true;
    const { maxStepBytes } = host;
    if (ending)
      return commitEnd({ runId, opening, journal, events, ending, options, maxStepBytes });
    await journal.append([encode({ type: "release", at: Date.now() })], { status: "queued" });
    return undefined;
  }

  private runUntilRest(
    opening: Opening,
    journal: JournalWriter,
    events: LiveEvents,
  ): Promise<Ending | undefined> {
    const { host, runId, options } = this;
    const { ledger, base, input } = opening;
    const stored = ledger.header.options;
    const settings = {
      ...options,
      runId,
      maxTurns: options.maxTurns ?? stored?.maxTurns,
      timeout: options.timeout ?? stored?.timeout,
      concurrency: options.concurrency ?? stored?.concurrency,
    };

    return new Promise((resolve) => {
      // Until the replay has shown that the graph fits, nothing may be stored.
      let onEnd = (_result: Result) => {};
      const listener = (event: GraphEvent) => events.receive(event);
      const engine = new ReplayRun({ plan: host.plan, input, settings, listener }, base, (result) =>
        onEnd(result),
      );
      for (const entry of ledger.entries) engine.apply(entry);
      this.engine = engine;
      const { run, subscription } = engine;

      const activity = new Activity(run.queue, () => {
        const interrupts = activity.settleQuestions();
        resolve(activity.hasHeldBack ? undefined : { state: written(run.root), interrupts });
        subscription.unsubscribe();
      });
      const append = this.appender(opening, journal);
      const recorder = new Recorder({
        run,
        ledger,
        activity,
        events,
        append,
        pauseBefore: options.pauseBefore ?? stored?.pauseBefore ?? host.pauseBefore,
        maxStepBytes: host.maxStepBytes,
        threadLength: opening.threadLength,
      });

      const goLive = () => {
        if (engine.result) return resolve(engine.result);
        onEnd = resolve;
        this.activity = activity;
        if (this.isDraining) activity.drain();
        subscription.add(this.watch(journal));
        events.isReplaying = false;
        if (ledger.hasBegun)
          events.receive({ type: "run-start", ...run.stamp(), state: written(run.root) });
        run.queue.hold(() => engine.replay.handOver(recorder));
      };
      if (opening.length === 0 && !ledger.hasBegun) return goLive();
      this.claim(opening, journal, []).then(goLive, (error: unknown) => {
        resolve({ error: error as GraphError });
        subscription.unsubscribe();
      });
    });
  }

  /** A new run is created with its first step, so that an input that is refused stores nothing. */
  private appender(opening: Opening, journal: JournalWriter): (text: string) => Promise<void> {
    let isNew = opening.length === 0 && !opening.ledger.hasBegun;
    return (text) => {
      if (!isNew) return journal.append([text]);
      isNew = false;
      return this.claim(opening, journal, [text]);
    };
  }

  private async claim(
    opening: Opening,
    journal: JournalWriter,
    texts: readonly string[],
  ): Promise<void> {
    await journal.append([...opening.texts, ...texts]);
    await opening.confirm();
    this.markBegun();
  }

  /** Notices, also during a long step, that the run has been cancelled or taken elsewhere. */
  private watch(journal: JournalWriter) {
    const verify$ = defer(() => journal.verify()).pipe(
      catchError((error: GraphError) => {
        // A store that is down for a moment matters only if there is something to commit.
        if (error.code !== "STORE_FAILED") this.stop(error);
        return EMPTY;
      }),
    );
    return interval(this.host.pollInterval)
      .pipe(exhaustMap(() => verify$))
      .subscribe();
  }
}
