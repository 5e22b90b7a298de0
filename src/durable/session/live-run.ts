import { exhaustMap, interval } from "rxjs";
import type { GraphEvent, RunHandle, RunSettings, StepView, Wait } from "../../engine/index.js";
import { deepCopy } from "../../shared/content.js";
import type { GraphError } from "../../shared/graph-error.js";
import { cancelledForGood } from "../errors.js";
import type { AnswersEntry, StoredOptions } from "../format/entries.js";
import { WritePatches } from "../format/write-patches.js";
import { Reporter } from "../live/reporter.js";
import type { Host } from "../read/host.js";
import { Committer } from "../replay/committer.js";
import { LiveEvents } from "../replay/live-events.js";
import { Recorder } from "../replay/recorder.js";
import { ReplayRun } from "../replay/replay-run.js";
import { WaitRecorder } from "../replay/wait-recorder.js";
import type { Claim } from "./claim.js";
import type { Ending } from "./commit-end.js";
import { Mailbox } from "./mailbox.js";

export type LiveOptions = Pick<RunSettings, "context" | "newId" | "use"> & StoredOptions;

interface Parts {
  readonly host: Host;
  readonly claim: Claim;
  readonly options: LiveOptions;
  readonly listener: (event: GraphEvent) => void;
  readonly onRefusedAnswer: (id: string, error: GraphError) => void;
  /** Is called once, as soon as the engine has stopped. */
  readonly onEnd: () => void;
}

/** Runs the engine for a durable run: it replays the journal, and from `start` on records what follows. */
export class LiveRun {
  /** How the engine has stopped. Nothing if it was drained. */
  readonly ending: Promise<Ending | undefined>;
  private resolveEnding!: (ending: Ending | undefined) => void;
  private readonly engine: ReplayRun;
  private readonly events: LiveEvents;
  private readonly committer: Committer;
  private readonly recorder: Recorder;
  private readonly mailbox: Mailbox;
  private readonly reporter: Reporter;
  private isLive = false;
  private isDraining = false;
  /** Whether it has just looked at its inbox, and so may rest. */
  private hasCaughtUp = false;

  /** Throws if the graph no longer fits the journal. Nothing is stored yet. */
  constructor(private readonly parts: Parts) {
    const { host, claim, options, listener } = parts;
    const { opening, journal } = claim;
    const { index, threadLength } = opening;
    const { runId, threadId, metadata } = opening.run;
    const stored = index.header.options;
    const run = () => this.run;
    const fail = (error: GraphError) => this.run.fail(error);

    this.ending = new Promise((resolve) => (this.resolveEnding = resolve));
    this.events = new LiveEvents(listener, () => journal.committed(), !claim.comesWithFirstStep);
    const patches = new WritePatches(opening.entries);
    this.committer = new Committer(
      run,
      index,
      patches,
      (text) => claim.append(text),
      host.maxStepBytes,
    );
    this.mailbox = new Mailbox({
      repository: host.repository,
      journal,
      index,
      run,
      onAnswers: (entry) => this.answer(entry),
      onCancel: () => fail(cancelledForGood(runId)),
      onLost: fail,
    });
    this.reporter = new Reporter({
      feed: host.repository.feed,
      runId,
      token: opening.run.token,
      session: opening.length + opening.texts.length,
      journal,
      run,
    });
    this.recorder = new Recorder({
      committer: this.committer,
      pauseBefore: options.pauseBefore ?? stored?.pauseBefore ?? host.pauseBefore,
      threadLength,
      onCommitted: (step) => {
        this.reporter.committed(step);
        this.events.committed(step);
      },
      fail,
    });
    const request = {
      plan: host.plan,
      input: opening.input,
      settings: {
        runId,
        context: options.context,
        newId: options.newId,
        use: [...(options.use ?? []), ...host.use],
        maxTurns: options.maxTurns ?? stored?.maxTurns,
        timeout: options.timeout ?? stored?.timeout,
        concurrency: options.concurrency ?? stored?.concurrency,
      },
      threadId: threadId ?? undefined,
      metadata: metadata && Object.freeze({ ...metadata }),
      notes: {
        get: (name: string) => index.notes.get(name),
        set: (name: string, text: string) =>
          void this.committer.commit({ type: "note", name, text }, () => ({
            what: "A note",
            parts: [],
          })),
      },
      questionSuffix: index.header.suffix,
      interceptors: [this.recorder, this.reporter],
      waitHandler: new WaitRecorder(
        this.committer,
        host.repository.store,
        this.mailbox,
        (wait, error) => this.refused(wait, error),
      ),
      listener: (event: GraphEvent) => {
        if (!this.isLive) return;
        this.reporter.receive(event);
        this.events.receive(event);
      },
      onIdle: () => this.rest(),
    };
    this.engine = new ReplayRun(request, opening.base, index);
    for (const entry of opening.entries.splice(0)) this.engine.apply(entry);
  }

  get run(): RunHandle {
    return this.engine.run;
  }

  /** Call once the run is this process's, or else `abandon`. */
  start(): void {
    const { host, claim } = this.parts;
    const { opening } = claim;
    const { engine } = this;
    const { index } = opening;
    engine.result$.subscribe((result) =>
      this.end(
        "error" in result
          ? {
              ...result,
              failedSteps: this.recorder.failedSteps(result.error),
              streaming: this.events.streaming,
            }
          : result,
      ),
    );
    if (engine.subscription.closed) return;
    this.isLive = true;
    this.reporter.open();
    // Notices, also during a long step, what has been posted, and a cancel or takeover elsewhere.
    engine.subscription.add(
      interval(host.pollInterval)
        .pipe(exhaustMap(() => this.catchUp()))
        .subscribe(),
    );
    if (index.hasBegun) this.events.receive(this.startEvent());
    for (const [id, { value, at }] of index.answers)
      if (index.isUnsettled(id)) this.deliver(id, value, at);
    this.mailbox.open(opening);
    if (!engine.subscription.closed) engine.replay.goLive();
  }

  startEvent(): GraphEvent {
    const { runId } = this.parts.claim.opening.run;
    return { type: "run-start", runId, time: Date.now(), path: [], state: this.run.mergedState() };
  }

  abandon(): void {
    this.engine.subscription.unsubscribe();
  }

  answer(entry: AnswersEntry): void {
    void this.committer.commit(entry, () => ({ what: "An answer", parts: entry.answers }));
    for (const [id, value] of entry.answers) this.deliver(id, value, entry.at);
  }

  catchUp(): Promise<void> {
    return this.mailbox.catchUp();
  }

  /** Lets the running steps commit, and starts no more. */
  drain(): void {
    this.isDraining = true;
    this.run.drain();
  }

  /** Tells the listeners what is still to tell, once the journal is written. */
  flushEvents(): void {
    this.events.end();
  }

  /** A node may change its answer, and a repeat is compared with the journal's. */
  private deliver(id: string, value: unknown, at: number): void {
    this.run.answer(id, deepCopy(value), at);
  }

  private refused({ id, kind }: Wait, error: GraphError): void {
    error.runId = this.parts.claim.opening.run.runId;
    if (kind === "notice") return this.parts.host.report(error);
    this.parts.onRefusedAnswer(id, error);
    this.mailbox.reopen(id);
  }

  /** No step can move by itself. Unless the inbox has news, the run pauses, or is handed back. */
  private rest(): void {
    const { run } = this;
    if (!this.isLive) return;
    if (!this.hasCaughtUp && !this.isDraining && this.parts.host.repository.store.post) {
      return void this.catchUp().then(() => {
        this.hasCaughtUp = true;
        run.checkIdle();
        this.hasCaughtUp = false;
      });
    }
    run.parkAll();
    const steps = run.steps();
    const waits = steps.flatMap((step) => step.waits);
    const ending = steps.some(isHeldBack) ? undefined : { state: run.mergedState(), waits };
    this.abandon();
    this.end(ending);
  }

  private end(ending: Ending | undefined): void {
    this.isLive = false;
    this.mailbox.close();
    this.reporter.close();
    this.parts.onEnd();
    this.resolveEnding(ending);
  }
}

const isHeldBack = ({ status }: StepView): boolean => status === "withheld" || status === "delayed";
