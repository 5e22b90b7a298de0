import { Observable, takeWhile } from "rxjs";
import type { Values } from "../../shared/plain.js";
import type { News } from "../journal/feed.js";
import { errorOf, stateAfter } from "../journal/run-repository.js";
import { hasEnded } from "../lifecycle/decide.js";
import type { Reading } from "../read/follow.js";
import type { Host } from "../read/host.js";
import { openWaits, ownState } from "../read/look-back.js";
import { hostFinder } from "../read/versions.js";
import { finalState } from "../replay/stored-values.js";
import type { RunRecord, RunStatus } from "../store/store.js";
import { callsIn, withDelta } from "./calls.js";
import type { Channel } from "./channel.js";
import { IdentityKeeper } from "../format/keep-identity.js";
import { Mirror } from "./mirror.js";
import { withWrites } from "./overlay.js";
import { PendingInputs } from "./pending.js";
import { NOTHING, isOver, standingStill, type RunProgress } from "./run-progress.js";
import { updates$, type Update } from "./updates.js";

/**
 * A run's progress: at once, and then at each change until it has ended. That of a turn which joins
 * another run goes on as that run's.
 */
export const progress$ = (host: Host, runId: string, channel: Channel): Observable<RunProgress> =>
  new Observable<RunProgress>((subscriber) => {
    const view = new ProgressView(host, runId, (progress) => subscriber.next(progress));
    subscriber.add(() => view.close());
    return updates$(host, runId, {
      channel,
      prepare: (reading) => view.prepare(reading),
      triggers$: view.pending.changed$,
    })
      .pipe(takeWhile(() => view.joined === undefined))
      .subscribe({
        complete: () => progress$(host, view.joined!, channel).subscribe(subscriber),
        next(update) {
          try {
            view.receive(update);
          } catch (error) {
            subscriber.error(error);
          }
        },
        error: (error) => subscriber.error(error),
      });
  }).pipe(takeWhile((progress) => !isOver(progress), true));

/** Folds a run's updates into its progress. A token is added to the state; a commit makes it anew. */
class ProgressView {
  readonly pending: PendingInputs;
  /** The run that has taken this one's input. */
  joined: string | undefined;
  private readonly mirror: Mirror;
  private readonly findHost: (reading: Reading) => Promise<Host>;
  private readonly identity = new IdentityKeeper();
  private shown: RunProgress | undefined;
  /** The state of a run that has not begun. */
  private before: Values = {};
  /** The result, once the store has it. */
  private final: RunProgress | undefined;
  private status: RunStatus | undefined;
  private isHeard = false;
  /** What has to be worked out again before anything is shown. */
  private outdated: "state" | "running" | undefined = "state";

  constructor(
    private host: Host,
    private readonly runId: string,
    private readonly show: (progress: RunProgress) => void,
  ) {
    this.mirror = new Mirror(() => this.host.plan);
    this.findHost = hostFinder(host);
    this.pending = new PendingInputs(host, runId);
  }

  close(): void {
    this.mirror.close();
    this.pending.close();
  }

  async prepare(reading: Reading): Promise<void> {
    this.joined = reading.record.joined;
    if (this.joined !== undefined) return;
    this.host = await this.findHost(reading);
    const { plan, repository } = this.host;
    const { record, base, entries, from, isLast } = reading;
    const { status } = record;
    // Only the end of a journal tells whether it needs a replay at all.
    const looksAhead = from === 0 && !isLast && hasEnded(record);
    const { index } = looksAhead ? await repository.read(record) : reading;
    if (!isLast && !looksAhead) return;
    if (await this.pending.read(record, this.mirror.index)) this.outdated ??= "running";
    if (status === "done" || index.isFinal) {
      const state = finalState(plan.shape, stateAfter(base, index.ends));
      const error = errorOf(index.ends.at(-1)!, this.runId, state);
      this.final = standingStill(this.runId, status, state, error);
    } else if (!index.hasBegun && entries.length > 0) {
      this.before = ownState(plan.shape, await this.startingState(reading));
    }
  }

  private async startingState({ record, index }: Reading): Promise<Values> {
    const { repository } = this.host;
    if (record.threadId === null || index.header.from) return repository.baseOf({ record, index });
    return (await repository.threads.latest(record.threadId)).state;
  }

  receive(update: Update): void {
    // A finished run needs no replay, and so can be read after any change to the graph.
    if (this.final && !this.shown) return this.change(this.final);
    if (update.type === "news") return this.hear(update.news);
    if (update.type === "entry") {
      this.mirror.apply(update.entry, update.position, update.base);
      this.outdated = "state";
    } else if (this.final) this.change(this.final);
    else this.refresh(this.statusOf(update.record), update.isHeard);
  }

  /** A run that is taken up stores its input a moment later. Until then, `state` is not its own. */
  private statusOf({ status }: RunRecord): RunStatus {
    return status === "running" && !this.mirror.index.hasBegun ? "queued" : status;
  }

  private hear(news: News): void {
    const isShown = this.shown !== undefined && news.type === "delta";
    if (isShown) this.refresh("running", true);
    const flight = this.mirror.note(news);
    if (flight && news.type === "start") this.outdated ??= "running";
    if (!flight || !isShown) return;
    const shown = this.shown!;
    const state = withWrites(this.host.plan.shape, shown.state, flight, news.writes);
    const calls = withDelta(shown.calls, this.mirror, flight, news.writes);
    if (state !== shown.state || calls !== shown.calls)
      this.show((this.shown = Object.freeze({ ...shown, state, calls })));
  }

  private refresh(status: RunStatus, isHeard: boolean): void {
    const outdated = status === this.status ? this.outdated : "state";
    if (!outdated && isHeard === this.isHeard) return;
    [this.status, this.isHeard, this.outdated] = [status, isHeard, undefined];
    const running = status === "running" ? this.running() : NOTHING;
    const calls = hasEnded({ status }) ? NOTHING : callsIn(this.mirror);
    if (outdated !== "state") return this.change({ ...this.shown!, running, calls });

    const { runId } = this;
    const { index } = this.mirror;
    const state = this.state();
    const end = index.ends.at(-1);
    const { interrupts, waits = NOTHING } = openWaits(index, status);
    const error = end?.status === status ? errorOf(end, runId, state) : undefined;
    this.change({ runId, status, state, running, calls, interrupts, waits, error });
  }

  private state(): Values {
    const { engine, inFlight } = this.mirror;
    let state = engine?.run.mergedState() ?? this.before;
    for (const flight of inFlight.values())
      state = withWrites(this.host.plan.shape, state, flight, flight.deltas.flat());
    return state;
  }

  /** With commits alone to go by, a step counts from when it is reached. */
  private running(): string[] {
    const { engine, inFlight, index } = this.mirror;
    const steps = this.isHeard
      ? [...inFlight.values()].map(({ step }) => step)
      : (engine?.run.steps() ?? []).filter(({ id }) => !index.recordOf(id)?.isParked);
    const own = steps.filter(({ parent, node }) => !parent && node.body);
    return [...new Set(own.map(({ node }) => node.name))];
  }

  private change({ error, ...rest }: Omit<RunProgress, "pending">): void {
    const pending = this.pending.beside(this.mirror.index);
    const kept = this.identity.keep(this.shown, { ...rest, pending, error });
    if (kept !== this.shown) this.show((this.shown = Object.freeze(kept)));
  }
}
