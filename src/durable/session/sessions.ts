import { Subject } from "rxjs";
import type { Host } from "../read/host.js";
import { Session, type Open, type SessionOptions } from "./session.js";

/** A cancel or a delete that is under way. */
interface Release {
  readonly runId: string;
  readonly threadId: Promise<string | null>;
  readonly done: Promise<unknown>;
}

/** The runs that one `durable()` or one worker is running. Each has one session at most, which owns it. */
export class Sessions {
  /** Names each run whose standing this process has just changed. */
  readonly changed$ = new Subject<string>();
  private readonly active = new Map<string, Session>();
  private readonly byThread = new Map<string, Set<Session>>();
  private readonly releases = new Set<Release>();

  constructor(private readonly host: Host) {}

  get size(): number {
    return this.active.size;
  }

  get(runId: string): Session | undefined {
    return this.active.get(runId);
  }

  all(): Session[] {
    return [...this.active.values()];
  }

  onThread(threadId: string | null | undefined): Session[] {
    return [...(this.byThread.get(threadId ?? "") ?? [])];
  }

  /** For each run that this process has on a thread, resolves when the store shows it. */
  beginningOn(threadId: string | undefined): Promise<void>[] {
    return this.onThread(threadId).flatMap(({ readable }) => readable ?? []);
  }

  /** The run must have no session. */
  begin(runId: string, options: SessionOptions, open: Open, threadId?: string | null): Session {
    const place = (id: string | null | undefined) => {
      session.threadId = id;
      if (id) this.byThread.set(id, (this.byThread.get(id) ?? new Set<Session>()).add(session));
    };
    const openAndPlace = async () => {
      const opening = await open();
      if (opening && "run" in opening) place(opening.run.threadId);
      return opening;
    };
    const session: Session = new Session(this.host, runId, options, openAndPlace, () => {
      const others = this.byThread.get(session.threadId ?? "");
      if (others?.delete(session) && others.size === 0) this.byThread.delete(session.threadId!);
      this.active.delete(runId);
      if (session.hasClaimed) this.host.repository.feed.senders.delete(runId);
      this.changed$.next(runId);
    });
    this.active.set(runId, session);
    place(threadId);
    return session;
  }

  /** Resolves when the store shows what this process has so far been told to do with a run. */
  async caughtUp(runId: string): Promise<void> {
    const session = this.active.get(runId);
    await session?.begun;
    if (session?.isEnding) await session.ended;
  }

  /** As `caughtUp`, for a call that the run's own code may be making. */
  async readable(runId: string): Promise<void> {
    const session = this.active.get(runId);
    await session?.readable;
    if (session?.isEnding && !session.mustStoreInput) await session.ended;
  }

  /**
   * Notes a cancel or a delete, so that a call which follows it waits for it. `work` begins after
   * `stored`, and is given the run's session if the user's code holds that up.
   */
  release<T>(
    runId: string,
    stored: Promise<unknown> | undefined,
    work: (heldUp: Session | undefined) => Promise<T>,
  ): Promise<T> {
    const catchUp = async () => {
      if (stored) await stored;
      const session = this.active.get(runId);
      await session?.begunOrHeldUp();
      if (session?.isHeldUp && !session.mustStoreInput) return session;
      await this.caughtUp(runId);
      return undefined;
    };
    const caughtUp = catchUp();
    // Asked before the work, which may delete the record.
    const threadId = caughtUp
      .then(() => this.host.repository.store.get(runId))
      .then(
        (record) => record?.threadId ?? null,
        () => null,
      );
    const done = caughtUp.then(work);
    const release = { runId, threadId, done: done.catch(() => {}) };
    this.releases.add(release);
    return done.finally(() => this.releases.delete(release));
  }

  /** The cancels and deletes under way. A session may wait for no later one, since that waits for it. */
  releasesSoFar(): Release[] {
    return [...this.releases];
  }

  /** The cancels, deletes and last commits under way for this run or thread. Undefined if there are none. */
  lettingGo(
    runId: string | undefined,
    threadId: string | null | undefined,
    releases = this.releasesSoFar(),
  ): Promise<unknown> | undefined {
    const ending = this.onThread(threadId).filter(({ isEnding }) => isEnding);
    const waits: Promise<unknown>[] = ending.map(({ ended }) => ended);
    for (const release of releases) {
      if (release.runId === runId) waits.push(release.done);
      else if (threadId) waits.push(release.threadId.then((id) => id === threadId && release.done));
    }
    return waits.length > 0 ? Promise.all(waits) : undefined;
  }
}
