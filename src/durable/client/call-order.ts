/** What a call is about. With a run alone, its thread is looked up. `null` is no thread. */
export interface Target {
  readonly runId?: string | undefined;
  readonly threadId?: ThreadId | undefined;
}

type ThreadId = Promise<string | null> | string | null;

/** The last call on a run or a thread. */
interface Last {
  readonly done: Promise<void>;
  readonly threadId: ThreadId;
}

/** Keeps the calls on one run, and those on one thread and its runs, in the order in which they were made. */
export class CallOrder {
  private readonly runs = new Map<string, Last>();
  private readonly threads = new Map<string, Last>();
  private readonly pending = new Set<Promise<void>>();
  /** Calls take their places on threads one after another, since some must first look up their thread. */
  private entered: Promise<unknown> = Promise.resolve();

  /** A call whose thread cannot be looked up fails, since its place in the order is unknown. */
  constructor(private readonly threadOf: (runId: string) => Promise<string | null>) {}

  get isIdle(): boolean {
    return this.pending.size === 0;
  }

  /** Does `work` after the earlier calls on its run and thread, and before the later ones. */
  inOrder<T>(target: Target, work: () => Promise<T>): Promise<T> {
    const { runId } = target;
    const onRun = runId === undefined ? undefined : this.runs.get(runId);
    const known = target.threadId === undefined ? onRun?.threadId : target.threadId;
    const threadId = known === undefined ? this.threadOf(runId!) : known;

    const onThread = threadId === null ? undefined : this.enter(threadId, () => last);
    const result = Promise.all([onRun?.done, onThread]).then(work);
    const leave = () => {
      this.pending.delete(last.done);
    };
    const last: Last = { done: result.then(leave, leave), threadId };
    this.pending.add(last.done);
    if (runId !== undefined) putLast(this.runs, runId, last);
    return result;
  }

  /** For a reader: resolves when the calls that have so far been made on a run are stored. */
  async afterRun(runId: string): Promise<void> {
    await this.runs.get(runId)?.done;
  }

  async afterThread(threadId: string): Promise<void> {
    await this.entered;
    await this.threads.get(threadId)?.done;
  }

  async afterAll(): Promise<void> {
    await Promise.all(this.pending);
  }

  /** Resolves when the call before this one on its thread is done. */
  private async enter(threadId: ThreadId, last: () => Last): Promise<void> {
    const entering = Promise.all([threadId, this.entered]).then(([id]) => {
      if (id === null) return undefined;
      const before = this.threads.get(id);
      putLast(this.threads, id, last());
      return before;
    });
    this.entered = Promise.allSettled([this.entered, entering]).then(() => {});
    const before = await entering;
    await before?.done;
  }
}

/** Keeps a call as the last under its key, until it is done. */
function putLast(lasts: Map<string, Last>, key: string, last: Last): void {
  lasts.set(key, last);
  void last.done.then(() => {
    if (lasts.get(key) === last) lasts.delete(key);
  });
}
