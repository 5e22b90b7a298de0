import { asGraphError, type GraphEvent, type ParkedAttempt } from "../../engine/index.js";
import { isPromiseLike } from "../../shared/plain.js";
import { contextFailed } from "../errors.js";
import { encode } from "../format/codec.js";
import type { InboxMessage } from "../format/entries.js";
import { JournalWriter } from "../journal/journal-writer.js";
import type { Outcome } from "../journal/run-repository.js";
import { checkOwn, checkSteps } from "../read/belongs.js";
import type { Host } from "../read/host.js";
import { hostForJournal } from "../read/versions.js";
import type { Along, RunRecord } from "../store/store.js";
import type { ChildControl } from "./children.js";
import { commitFailure, commitOutcome, type Ending, type Failure } from "./commit-end.js";
import { LiveRun } from "./live-run.js";
import type { PreparedRun } from "./prepare.js";
import type { ExecutionRequest, Parked } from "./request.js";

/** What has reached an execution before its run could start. */
export interface Early {
  /** Whether something may have happened to the run since it was read. */
  mayBeStale: boolean;
  readonly survivors: ParkedAttempt[];
}

interface Parts {
  readonly host: Host;
  readonly request: ExecutionRequest;
  readonly parked: Parked;
  readonly early: Early;
  readonly listener: (event: GraphEvent) => void;
  /** The store now shows the run as this owner's. */
  readonly onBegun: () => void;
  readonly children: ChildControl;
}

/** A run that its owner has replayed. It starts the engine, and makes the execution's first and last commits. */
export class ReplayedRun {
  readonly journal: JournalWriter;
  readonly live: LiveRun;
  isStarted = false;
  private messages: readonly InboxMessage[] = [];
  private firstCommit: Promise<void> | undefined;

  /** Runs no code of the user's, and stores nothing. Throws if the graph does not fit the journal. */
  static async of(parts: Parts): Promise<ReplayedRun> {
    const { request } = parts;
    const [{ prepared, pages }, inboxOfClaimed] = await Promise.all([
      request.prepare(),
      request.claimed && unusedInbox(parts.host, request.claimed),
    ]);
    const { run, index } = prepared;
    checkOwn(run, parts.host);
    const journal = { version: run.version, index, pages, base: () => prepared.base };
    const host = await hostForJournal(parts.host, journal);
    const replayed = request.asyncContext.runInAsyncScope(
      () => new ReplayedRun({ ...parts, host }, prepared),
    );
    const { engine } = replayed.live;
    const replay = async () => {
      for await (const page of pages()) for (const entry of page) engine.apply(entry);
    };
    try {
      const inbox = inboxOfClaimed ?? unusedInbox(host, run as RunRecord);
      [replayed.messages] = await Promise.all([inbox, replay()]);
      if (run.length > 0) checkSteps(host, run, index, engine);
      return replayed;
    } catch (error) {
      replayed.live.stop();
      throw error;
    }
  }

  private constructor(
    private readonly parts: Parts,
    readonly prepared: PreparedRun,
  ) {
    const { host, request, parked, listener } = parts;
    const { options, asyncContext, claimed } = request;
    const { runId, threadId, token } = prepared.run;
    this.journal = new JournalWriter(host.repository, prepared.run, {
      lease: claimed ? undefined : host.lease,
      version: host.version,
      patience: host.patience,
      onRetry: host.reportOutage,
    });
    this.live = new LiveRun({
      host,
      prepared,
      journal: this.journal,
      options,
      listener,
      attempts: parked.attempts,
      children: parts.children,
      append: (text, along) => this.append(text, along),
      goOn: (attempts) =>
        parked.woken$.next({ runId, threadId, token, options, asyncContext, attempts }),
    });
  }

  /** Takes the lease, gets the context, and lets the engine go. Whatever goes wrong fails the engine. */
  start(): void {
    if (!this.isStopped) this.goLive().catch(this.failEngine);
  }

  /** Looks at the store, for what has been posted and for whether the run is still this owner's. */
  async look(): Promise<void> {
    const { journal, live } = this;
    if (this.isStarted) return live.inbox.catchUp();
    if (!journal.hasLease) return;
    // Its inbox is not open yet.
    await journal.verify(this.parts.host.patient).then(({ cancelling }) => {
      if (cancelling) live.cancel();
    }, this.failEngine);
  }

  async storeOutcome(ending: Extract<Ending, { type: "done" | "idle" }>): Promise<Outcome> {
    const { prepared, journal } = this;
    await this.begin();
    return commitOutcome({ host: this.parts.host, prepared, journal }, ending);
  }

  /** Leaves the run to the next owner. */
  async storeRelease(): Promise<void> {
    await this.begin();
    await this.journal.append([encode({ type: "release", at: Date.now() })], { status: "queued" });
  }

  /** False if this process never got the lease, and so leaves the run as it was. */
  async storeFailure(failure: Failure): Promise<boolean> {
    const { prepared, journal } = this;
    const { host, request } = this.parts;
    // With `keepPartial`, even a new run that is stopped at once leaves its input on the thread.
    const keepsInput = prepared.index.header.keepPartial && failure.error.code === "ABORTED";
    if (request.claimed || (keepsInput && prepared.run.length === 0)) await this.begin();
    if (!this.firstCommit) return false;
    await journal.committed();
    await commitFailure({ host, prepared, journal, hasBegun: prepared.index.hasBegun }, failure);
    return true;
  }

  private get isStopped(): boolean {
    return this.live.engine.subscription.closed;
  }

  private readonly failEngine = (error: unknown): void =>
    this.live.run.abandon(asGraphError(error));

  private async goLive(): Promise<void> {
    const { prepared, journal, live, messages } = this;
    const { request, early } = this.parts;
    const { hasBegun } = prepared.index;
    // A new run is created by its first step's commit. Any other needs its lease before user code runs.
    if (!request.claimed && (prepared.run.length > 0 || hasBegun)) await this.begin();
    if (this.isStopped) return;
    live.context = request.options.context;
    if (live.context === undefined) {
      const context = request.asyncContext.runInAsyncScope(() => this.makeContext());
      const isPending = context instanceof Promise;
      live.context = isPending ? (await Promise.all([context, this.begin()]))[0] : context;
    }
    if (early.mayBeStale) await this.look();
    if (this.isStopped) return;

    // A step is about to take a notice, so the claim's entry can share that commit.
    if (messages.length > 0 && hasBegun && !this.firstCommit) journal.delayNextCommit();
    // The claim's entry goes before any step starts: watchers drop earlier news as a former owner's.
    if (hasBegun) this.begin().catch(this.failEngine);
    this.isStarted = true;
    this.messages = [];
    live.start(messages, early.survivors.splice(0));
    if (!this.isStopped) this.begin().catch(this.failEngine);
    if (early.mayBeStale) await this.look();
  }

  private makeContext(): unknown {
    const { runId, threadId, metadata = {} } = this.prepared.run;
    const refuse = (cause: unknown): never => {
      throw contextFailed(runId, cause);
    };
    try {
      const context = this.parts.host.contextFor({
        runId,
        threadId: threadId ?? undefined,
        metadata,
      });
      return isPromiseLike(context) ? Promise.resolve(context).catch(refuse) : context;
    } catch (cause) {
      return refuse(cause);
    }
  }

  /** Stores the header or the claim's entry, unless a step's commit has already included it. */
  private async begin(): Promise<void> {
    const { texts, textsWithInput } = this.prepared;
    await (this.firstCommit ?? this.commitFirst(textsWithInput?.() ?? texts));
  }

  private append(text: string, along?: Along): Promise<void> {
    if (this.firstCommit) return this.journal.append([text], undefined, along);
    return this.commitFirst([...this.prepared.texts, text], along);
  }

  private commitFirst(texts: readonly string[], along?: Along): Promise<void> {
    const stored = this.journal.append(texts, undefined, along).then(this.prepared.confirm);
    return (this.firstCommit = stored.then(this.parts.onBegun));
  }
}

/** A run's inbox from its start, unless all of it has been used up. */
function unusedInbox(
  { patient }: Host,
  record: RunRecord,
): Promise<InboxMessage[]> | InboxMessage[] {
  const { inbox } = record;
  return inbox && inbox.length > inbox.taken ? patient.inbox(record, 0) : [];
}
