import { LRUCache } from "lru-cache";
import { Observable, Subject, interval, merge, share } from "rxjs";
import { v4 as uuid } from "uuid";
import type { StoredWrite } from "../format/entries.js";
import type { RunRecord, Store } from "../store/store.js";

/** A step has begun to work, or begun again after a wait. */
export interface Start {
  readonly type: "start";
  readonly node: string;
  readonly path: readonly string[];
  /** The ids of the steps around it, and of the `ctx.call`s, outermost first. */
  readonly within: readonly string[];
  readonly calls: readonly string[];
}

/** What a step in flight has done. The journal has none of it before the step commits. */
export type News = {
  /** Counts the news of one execution, from 1. */
  readonly serial: number;
  /** The number of journal entries that come before it, stored yet or not. */
  readonly position: number;
  readonly step: string;
  readonly attempt: number;
  readonly time: number;
} & (
  | Start
  | { readonly type: "delta"; readonly writes: readonly StoredWrite[] }
  | { readonly type: "chunk"; readonly chunk: unknown }
);

/** An execution's news with serials above `after` and up to `upTo`, as far as they still matter. */
export interface Bulletin {
  /** The run's token. */
  readonly token: string;
  /** The journal's length once the execution had taken the run. A later one's is greater. */
  readonly execution: number;
  readonly after: number;
  readonly upTo: number;
  readonly news: readonly News[];
}

/** `"changed"` says that the store should be read again. */
export type Signal = Bulletin | "changed";

/** The execution that has a run, as its watchers may ask it. */
export interface NewsSource {
  /** All that is in flight, or with `isBrief` only how far the news has come. */
  bulletin(isBrief: boolean): Bulletin;
}

/** Streams by name, each of which exists only while it has a subscriber. */
export class Topics<T> {
  private readonly subjects = new Map<string, Subject<T>>();

  has(name: string): boolean {
    return this.subjects.has(name);
  }

  publish(name: string, value: T): void {
    this.subjects.get(name)?.next(value);
  }

  listen$(name: string): Observable<T> {
    return new Observable((subscriber) => {
      const subject = this.subjects.get(name) ?? new Subject<T>();
      this.subjects.set(name, subject);
      const subscription = subject.subscribe(subscriber);
      return () => {
        subscription.unsubscribe();
        if (!subject.observed) this.subjects.delete(name);
      };
    });
  }
}

/** A way for texts to other processes, which may lose any of them: a store's, or Redis. */
export type Messenger = Pick<Store, "publish" | "listen">;

/** A topic's texts, and `undefined` whenever they have begun to get through. */
export const messages$ = (messenger: Messenger, topic: string): Observable<string | undefined> =>
  new Observable((subscriber) => messenger.listen(topic, (text) => subscriber.next(text)));

/** Says that a run was created, posted to, let go or removed. It is a hint: the store decides. */
export interface WakeUp extends Pick<RunRecord, "runId" | "threadId" | "graph"> {
  /** Whether any process that works its graph should claim it. */
  readonly isOpen: boolean;
  /** If present, it is open to this queue's workers instead. */
  readonly queue?: string;
}

const WAKE_UPS = "wake-ups";
/** A turn that another process takes is never removed from `senders`, so the oldest are dropped. */
const MOST_SENDERS = 10_000;

/** What those who write to a store tell those who watch it or wait for it. */
export class Feed {
  /** Tells this feed's messages from those of other processes. */
  readonly id = uuid();
  readonly runs = new Topics<Signal>();
  readonly threads = new Topics<"changed">();
  readonly memories = new Topics<"changed">();
  /** By the id of the run. */
  readonly sources = new Map<string, NewsSource>();
  /**
   * By the id of a turn that waits, how to tell the `durable()` that sent it when it may begin. The
   * one that frees the thread may have another graph.
   */
  readonly senders = new LRUCache<string, (runId: string) => void>({
    // With `max`, it would take the memory for all of them at once.
    maxSize: MOST_SENDERS,
    sizeCalculation: () => 1,
  });
  /** The wake-ups of all runs, from any process. */
  readonly wakeUps$: Observable<WakeUp>;
  /** Whether the store has been seen to bring messages, so that polls are only a fallback. */
  hearsOthers = false;
  private readonly all$ = new Subject<WakeUp>();
  private readonly byRun = new Topics<WakeUp>();
  /** Listens to the store for as long as anything here has a subscriber. */
  private readonly listening$: Observable<never>;
  private readonly polls = new Map<number, Observable<unknown>>();

  constructor(private readonly store: Messenger) {
    const listen = () => store.listen(WAKE_UPS, (text) => this.receive(text));
    this.listening$ = new Observable<never>(listen).pipe(share());
    this.wakeUps$ = merge(this.all$, this.listening$);
  }

  wakeUpsOf$(runId: string): Observable<WakeUp> {
    return merge(this.byRun.listen$(runId), this.listening$);
  }

  announce(wakeUp: WakeUp): void {
    void this.store.publish(WAKE_UPS, JSON.stringify({ ...wakeUp, from: this.id }));
    this.deliver(wakeUp);
  }

  /** One timer for all who look for the commits of other processes. */
  poll$(period: number): Observable<unknown> {
    if (!this.polls.has(period))
      this.polls.set(period, merge(interval(period), this.listening$).pipe(share()));
    return this.polls.get(period)!;
  }

  private receive(text: string | undefined): void {
    this.hearsOthers = true;
    const wakeUp = text === undefined ? undefined : parseWakeUp(text);
    if (!wakeUp || wakeUp.from === this.id) return;
    this.deliver(wakeUp);
    this.runs.publish(wakeUp.runId, "changed");
  }

  private deliver(wakeUp: WakeUp): void {
    this.byRun.publish(wakeUp.runId, wakeUp);
    this.all$.next(wakeUp);
    if (wakeUp.threadId !== null) this.threads.publish(wakeUp.threadId, "changed");
  }
}

/** Ignores what another program has published. */
function parseWakeUp(text: string): (WakeUp & { readonly from: string }) | undefined {
  try {
    const wakeUp = JSON.parse(text) as WakeUp & { from: string };
    return typeof wakeUp.runId === "string" ? wakeUp : undefined;
  } catch {
    return undefined;
  }
}

const feeds = new WeakMap<Store, Feed>();

export function feedOf(store: Store): Feed {
  if (!feeds.has(store)) feeds.set(store, new Feed(store));
  return feeds.get(store)!;
}

/** The same store, telling the feed of each write. Its methods must need no `this`. */
export function announcing(store: Store, { runs, threads }: Feed): Store {
  const { create, append, writeThread, deleteThread } = store;
  const told = <T>(write: Promise<T>, topics: Feed["threads" | "runs"], name: string | null) => {
    const tell = () => {
      if (name !== null) topics.publish(name, "changed");
    };
    // A write that rejects may still have taken effect.
    write.then(tell, tell);
    return write;
  };
  return {
    ...store,
    create: (run, entries) => told(create(run, entries), threads, run.threadId),
    append: (runId, commit) => told(append(runId, commit), runs, runId),
    delete: (runId) => told(store.delete(runId), runs, runId),
    writeThread: (id, write) => told(writeThread(id, write), threads, id),
    deleteThread: (id) => told(deleteThread(id), threads, id),
  };
}
