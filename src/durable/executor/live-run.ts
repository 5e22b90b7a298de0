import { Subject, map, merge, take, type Observable } from "rxjs";
import {
  isSteerable,
  type GraphEvent,
  type ParkedAttempt,
  type Parking,
  type RunHandle,
  type RunRequest,
  type StepView,
  type Wait,
} from "../../engine/index.js";
import { deepCopy } from "../../shared/content.js";
import type { GraphError } from "../../shared/graph-error.js";
import { cancelledByOwner, conflict } from "../errors.js";
import type { AnswersEntry, Entry, InboxMessage } from "../format/entries.js";
import { markCompensable } from "../journal/compensable.js";
import type { JournalWriter } from "../journal/journal-writer.js";
import { Reporter } from "../live/reporter.js";
import type { Host } from "../read/host.js";
import { Committer } from "../replay/committer.js";
import { LiveEvents } from "../replay/live-events.js";
import { ParkRecorder } from "../replay/park-recorder.js";
import type { ParkedAttempts } from "../replay/parked-attempts.js";
import { Recorder } from "../replay/recorder.js";
import { ReplayEngine, type Result } from "../replay/replay-engine.js";
import { StoredMemories } from "../replay/stored-memories.js";
import { RequestRecorder } from "../replay/request-recorder.js";
import { WaitRecorder } from "../replay/wait-recorder.js";
import type { Along } from "../store/store.js";
import { Children, type ChildControl } from "./children.js";
import type { Ending } from "./commit-end.js";
import { InboxReader } from "./inbox-reader.js";
import type { PreparedRun } from "./prepare.js";
import { settingsOf, type LiveOptions } from "./settings.js";
import { ThreadSteering } from "./steering.js";

interface Parts {
  readonly host: Host;
  readonly prepared: PreparedRun;
  readonly journal: JournalWriter;
  readonly options: LiveOptions;
  readonly append: (text: string, along?: Along) => Promise<void>;
  readonly listener: (event: GraphEvent) => void;
  readonly attempts: ParkedAttempts;
  readonly goOn: Parking["goOn"];
  readonly children: ChildControl;
}

/** The engine of a durable run. Its journal is replayed into it, and from `start` on it records what follows. */
export class LiveRun {
  readonly engine: ReplayEngine;
  readonly inbox: InboxReader;
  /** How the engine has stopped. */
  readonly ending$: Observable<Ending>;
  /** No code of the user's reads it before `start`. */
  context: unknown;
  private readonly idle$ = new Subject<Ending>();
  private readonly events: LiveEvents;
  private readonly committer: Committer;
  private readonly recorder: Recorder;
  private readonly reporter: Reporter;
  private readonly children: Children;
  private marked: Promise<void> | undefined;
  private isLive = false;
  private isDraining = false;
  /** Whether it has just looked at its inbox, and so may pause. */
  private hasCaughtUp = false;

  constructor(private readonly parts: Parts) {
    const { host, prepared, journal, options, append, listener } = parts;
    const { index, threadLength } = prepared;
    const { runId, token, length } = prepared.run;
    const run = () => this.run;

    this.events = new LiveEvents(listener, () => journal.committed(), length > 0 || index.hasBegun);
    const store = (text: string, { type }: Entry, along?: Along) => {
      if (type === "step" || type === "halt") journal.noteProgress();
      return append(text, along);
    };
    this.committer = new Committer(run, index, prepared.patches, store, host.maxStepBytes);
    this.children = new Children({
      host,
      parent: prepared.run,
      journal,
      committer: this.committer,
      control: parts.children,
      run,
    });
    this.inbox = new InboxReader({
      patient: host.patient,
      journal,
      index,
      run,
      onAnswers: (entry) => this.answer(entry),
      onChildEnd: (child) => this.children.noteEnd(child),
      onCancel: () => this.cancel(),
      onFailure: (error) => this.run.abandon(error),
    });
    const execution = length + prepared.texts.length;
    const { feed } = host.repository;
    this.reporter = new Reporter({ feed, runId, token, execution, journal, run });
    const memories = new StoredMemories(host.patient.store, host.patientMemories, run, () =>
      journal.committed(),
    );
    this.recorder = new Recorder({
      memories,
      committer: this.committer,
      pauseBefore: options.pauseBefore ?? index.header.options?.pauseBefore ?? host.pauseBefore,
      threadLength,
      onCommitted: (step) => {
        this.reporter.committed(step);
        this.events.committed(step);
        this.children.cancelLeft();
      },
      cancelChildren$: (only) => this.children.cancel$(only),
      markCompensable: () => (this.marked ??= this.markCompensable()),
    });
    this.engine = new ReplayEngine(this.engineRequest(memories), prepared.base, index);
    const result$ = this.engine.result$.pipe(map((result) => this.endingOf(result)));
    this.ending$ = merge(result$, this.idle$).pipe(take(1));
  }

  get run(): RunHandle {
    return this.engine.run;
  }

  /** `messages` is the inbox from its start, unless all of it has been used up. */
  start(messages: readonly InboxMessage[], survivors: readonly ParkedAttempt[]): void {
    const { engine } = this;
    const { index, run, stop } = this.parts.prepared;
    if (stop?.code === "WORKER_LOST") this.run.undo.giveUpSteps(stop);
    if (stop) this.run.fail(stop);
    if (engine.subscription.closed) return;
    this.isLive = true;
    this.reporter.open();
    if (index.hasBegun) this.events.receive(this.startEvent());
    for (const [id, { value, at }] of index.answers)
      if (index.isUnsettled(id)) this.deliver(id, value, at);
    this.inbox.open(messages, run.inbox?.length ?? 0);
    // An earlier owner may have died between a step's commit and these cancels.
    this.children.cancelLeft();
    this.run.adopt(survivors);
    if (!engine.subscription.closed) engine.replay.goLive();
  }

  /** The event with which a caller who joins the run begins. Nothing before the run has begun. */
  joiningEvent(): GraphEvent | undefined {
    return this.isLive ? this.startEvent() : undefined;
  }

  /** Acts on a cancel that has been posted. One that finds the run being undone changes nothing. */
  cancel(): void {
    const { run, index } = this.parts.prepared;
    this.run.fail(cancelledByOwner(run.runId, index.header.keepPartial));
  }

  /** Lets the running steps commit, and starts no more. */
  drain(): void {
    this.isDraining = true;
    this.run.drain();
  }

  /** Aborts whatever is still in flight. */
  stop(): void {
    this.isLive = false;
    this.engine.subscription.unsubscribe();
    this.committer.flush();
    this.children.close();
    this.inbox.close();
    this.reporter.close();
  }

  /** Gives the listeners the remaining events. Call it once the journal is written. */
  flushEvents(): void {
    this.events.end();
  }

  /** Plugs the recorders into the engine's port. */
  private engineRequest(memories: StoredMemories): Omit<RunRequest, "seeds"> {
    const { host, prepared, journal, options, attempts, goOn } = this.parts;
    const { committer } = this;
    const { index } = prepared;
    const { runId, threadId, metadata } = prepared.run;
    const run = () => this.run;
    const probe = host.probe?.(runId, run);
    const spawning = probe?.aroundSpawning(this.children.spawning) ?? this.children.spawning;
    const parking = new ParkRecorder({ runId, committer, attempts, goOn });
    // A refused answer shows in its question's `refused`. A notice has no such place, so `onError` is told.
    const onRefusal = ({ kind }: Wait, error: GraphError) => {
      if (kind === "notice") host.report(Object.assign(error, { runId }));
    };
    const setNote = (name: string, text: string) => {
      void committer.commit({ type: "note", name, text }, () => ({ what: "A note", parts: [] }));
    };
    const isSteered = threadId !== null && isSteerable(host.plan);
    const steering = isSteered ? new ThreadSteering({ host, prepared, journal, run }) : undefined;
    return {
      plan: host.plan,
      input: prepared.input,
      settings: settingsOf(host, prepared, options, () => this.context),
      threadId: threadId ?? undefined,
      metadata: metadata && Object.freeze({ ...metadata }),
      notes: { get: (name) => index.notes.get(name), set: setNote },
      requests: new RequestRecorder(committer),
      questionSuffix: index.header.suffix,
      interceptors: [this.recorder, this.reporter, ...(probe ? [probe.interceptor] : [])],
      idSource: probe?.idSource,
      process: probe?.process,
      steering: steering?.beforeStep,
      memories,
      waitHandler: new WaitRecorder(committer, this.inbox, onRefusal, parking, spawning),
      listener: (event) => {
        if (!this.isLive) return;
        this.reporter.receive(event);
        this.events.receive(event);
      },
      onIdle: () => this.onIdle(),
    };
  }

  /** If the run has been ended elsewhere, this stays pending. */
  private markCompensable(): Promise<void> {
    const { host, prepared, journal } = this.parts;
    const { runId, token } = prepared.run;
    const mark = async () => {
      if (await markCompensable(host.patient.store, { runId, token, fence: journal.fence })) return;
      await journal.verify(host.patient);
      throw conflict(runId);
    };
    return new Promise((resolve) => {
      mark().then(resolve, (error: GraphError) => this.run.abandon(error));
    });
  }

  private startEvent(): GraphEvent {
    const { runId } = this.parts.prepared.run;
    return { type: "run-start", runId, time: Date.now(), path: [], state: this.run.mergedState() };
  }

  private answer(entry: AnswersEntry): void {
    void this.committer.commit(entry, () => ({ what: "An answer", parts: entry.answers }));
    for (const [id, value] of entry.answers) this.deliver(id, value, entry.at);
  }

  /** A node may change its answer, and a repeat is compared with the journal's. */
  private deliver(id: string, value: unknown, at: number): void {
    this.run.answer(id, deepCopy(value), at);
  }

  private endingOf(result: Result): Ending {
    if ("state" in result) return { type: "done", state: result.state };
    const { error } = result;
    const { streaming } = this.events;
    const failedSteps = this.recorder.failedSteps(error);
    return { type: "failed", error, failedSteps, streaming, isUndone: this.run.undo.isComplete };
  }

  /** No step can move by itself. Unless the inbox has news, the run pauses, or is left to the next owner. */
  private onIdle(): void {
    const { run } = this;
    if (!this.isLive) return;
    if (!this.isDraining) {
      if (!this.hasCaughtUp) return this.catchUp();
      if (this.children.delayPause()) return;
    }
    run.notePause();
    const steps = run.steps();
    const waits = steps.flatMap((step) => step.waits);
    if (steps.some(isHeldBack)) this.idle$.next({ type: "drained" });
    else this.idle$.next({ type: "idle", state: run.mergedState(), waits });
  }

  /** Reads the inbox, and then has `onIdle` called again if the run is still idle. */
  private catchUp(): void {
    void this.inbox.catchUp().then(() => {
      this.hasCaughtUp = true;
      this.run.checkIdle();
      this.hasCaughtUp = false;
    });
  }
}

const isHeldBack = ({ status }: StepView): boolean => status === "withheld" || status === "delayed";
