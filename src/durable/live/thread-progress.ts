import {
  EMPTY,
  catchError,
  concatMap,
  defer,
  distinctUntilChanged,
  filter,
  merge,
  of,
  repeat,
  retry,
  scan,
  takeWhile,
  tap,
  throwError,
  type Observable,
} from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { JournalIndex } from "../journal/journal-index.js";
import { errorOf } from "../journal/run-repository.js";
import { WaitingTurns } from "../journal/waiting-turns.js";
import { hasEnded } from "../lifecycle/decide.js";
import { isForeign } from "../read/belongs.js";
import type { Host } from "../read/host.js";
import { openWaits, ownState } from "../read/look-back.js";
import type { RunRecord } from "../store/store.js";
import { IdentityKeeper } from "../format/keep-identity.js";
import { lookOnDemand$ } from "./on-demand.js";
import { waitingInputs } from "./pending.js";
import { NOTHING, isOver, inactive, type RunProgress } from "./run-progress.js";

/**
 * Most polls of a free thread read its record alone. That misses a run which came and went between
 * two polls and wrote nothing, so every so many polls look at everything.
 */
const FULL_LOOK_EVERY = 5;

/** The progress of whichever run holds a thread, and between runs the thread's own state. */
export const threadProgress$ = (
  host: Host,
  threadId: string,
  progressOf$: (runId: string) => Observable<RunProgress>,
): Observable<RunProgress> =>
  defer(() => {
    const { feed } = host.repository;
    const thread = new ThreadReader(host, threadId);
    const identity = new IdentityKeeper();
    const poll$ = feed.poll$(host.pollInterval);
    const changed$ = feed.threads.listen$(threadId).pipe(tap(() => thread.markStale()));
    let hasValue = false;

    const held$ = (runId: string) =>
      progressOf$(runId).pipe(
        // What a failed run has written may be lost to its thread.
        concatMap((progress) =>
          isOver(progress) && progress.status !== "done"
            ? thread
                .state()
                .then((state) => ({ ...progress, state, interrupts: NOTHING, waits: NOTHING }))
            : of(progress),
        ),
        catchError((error: GraphError) =>
          error.code === "UNKNOWN_RUN" ? EMPTY : throwError(() => error),
        ),
      );

    return lookOnDemand$(merge(changed$, poll$), () => thread.look()).pipe(
      filter((found) => found !== undefined),
      takeWhile((found) => typeof found !== "string", true),
      concatMap((found) => (typeof found === "string" ? held$(found) : of(found))),
      repeat(),
      tap(() => {
        hasValue = true;
      }),
      retry({
        delay: (error: GraphError) =>
          hasValue && error.code === "STORE_FAILED" ? poll$ : throwError(() => error),
      }),
      scan<RunProgress, RunProgress, undefined>(
        (shown, progress) => identity.keep(shown, Object.freeze(progress)),
        undefined,
      ),
      distinctUntilChanged(),
    );
  });

class ThreadReader {
  /** Why a run ended, by its token and length. */
  private failure: { readonly key: string; readonly error: GraphError | undefined } | undefined;
  /** The journal that was last read, by its run's token and its length. */
  private journal: { readonly key: string; readonly index: JournalIndex } | undefined;
  private readonly turns: WaitingTurns;
  private length: number | undefined;
  private briefLooksLeft = 0;
  private own: { readonly version: string; readonly state: Values } | undefined;

  constructor(
    private readonly host: Host,
    private readonly threadId: string,
  ) {
    this.turns = new WaitingTurns(host.repository, threadId);
  }

  /** Makes the next look a full one. */
  markStale(): void {
    this.briefLooksLeft = 0;
  }

  /** The id of the run that holds the thread, or else the thread's own progress. Nothing if that is as before. */
  async look(): Promise<string | RunProgress | undefined> {
    const { repository } = this.host;
    const { store } = repository;
    const isBrief = this.briefLooksLeft > 0;
    this.briefLooksLeft = isBrief ? this.briefLooksLeft - 1 : FULL_LOOK_EVERY - 1;
    try {
      const record = await store.getThread(this.threadId);
      if (record?.heldBy) return await this.heldBy(await repository.record(record.heldBy));
      if (isBrief && record?.length === this.length) return undefined;
      this.length = record?.length;
      return await this.whenFree();
    } catch (error) {
      this.markStale();
      if ((error as GraphError).code === "UNKNOWN_RUN") return this.look();
      throw error;
    }
  }

  async state(): Promise<Values> {
    const { repository, plan } = this.host;
    const { version, state } = await repository.threads.latest(this.threadId);
    if (this.own?.version !== version) this.own = { version, state: ownState(plan.shape, state) };
    return this.own.state;
  }

  /** This graph cannot replay another's run, so that shows with the thread's state, and no steps. */
  private async heldBy(holder: RunRecord): Promise<string | RunProgress> {
    this.markStale();
    const { runId, status } = holder;
    if (!isForeign(holder, this.host)) return runId;
    const awaited = status === "paused" && openWaits(await this.indexOf(holder), status);
    const pending = await waitingInputs(this.turns);
    return { ...inactive(runId, status, await this.state()), ...awaited, pending };
  }

  private async indexOf(record: RunRecord): Promise<JournalIndex> {
    const key = `${record.token} ${record.length}`;
    if (this.journal?.key !== key)
      this.journal = { key, index: (await this.host.repository.read(record)).index };
    return this.journal.index;
  }

  private async whenFree(): Promise<string | RunProgress> {
    const last = await this.host.repository.lastRunOf(this.threadId);
    if (last && !hasEnded(last)) return this.heldBy(last);
    const state = await this.state();
    if (!last) return inactive(undefined, "idle", state);
    const key = `${last.token} ${last.length}`;
    if (last.status !== "done" && this.failure?.key !== key) {
      const { ends } = await this.indexOf(last);
      this.failure = { key, error: errorOf(ends.at(-1)!, last.runId, state) };
    }
    const error = last.status === "done" ? undefined : this.failure!.error;
    return inactive(last.runId, last.status, state, error);
  }
}
