import { Subject } from "rxjs";
import type { Host } from "../read/host.js";
import { Session, type Open, type SessionOptions } from "./session.js";

/** The runs that one `durable()` or one worker is at. Each has one session at most, which owns it. */
export class Sessions {
  /** Names each run whose standing this process has just changed. */
  readonly changed$ = new Subject<string>();
  private readonly active = new Map<string, Session>();
  private readonly byThread = new Map<string, Set<Session>>();
  /** The cancels and deletes under way. */
  private readonly releases = new Set<{
    runId: string;
    threadId: Promise<string | null>;
    done: Promise<unknown>;
  }>();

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

  /** Notes a cancel or a delete, so that a call which follows it waits for it. */
  release<T>(runId: string, work: () => Promise<T>): Promise<T> {
    const done = this.caughtUp(runId).then(work);
    const threadId = this.caughtUp(runId)
      .then(() => this.host.repository.store.get(runId))
      .then(
        (record) => record?.threadId ?? null,
        () => null,
      );
    const release = { runId, threadId, done: done.catch(() => {}) };
    this.releases.add(release);
    return done.finally(() => this.releases.delete(release));
  }

  /** What this process is letting go of at this moment, of a run or on a thread. Nothing if that is nothing. */
  lettingGo(
    runId: string | undefined,
    threadId: string | null | undefined,
  ): Promise<unknown> | undefined {
    const ending = this.onThread(threadId).filter(({ isEnding }) => isEnding);
    const releases = [...this.releases].map(async (release) => {
      if (release.runId === runId || (threadId && (await release.threadId) === threadId))
        await release.done;
    });
    const all = [...ending.map(({ ended }) => ended), ...releases];
    return all.length > 0 ? Promise.all(all) : undefined;
  }
}
