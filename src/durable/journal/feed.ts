import { Observable, Subject, interval, share } from "rxjs";
import type { StoredWrite } from "../format/entries.js";
import type { Store } from "../store/store.js";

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
  /** Counts the news of one session, from 1. */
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

/** A session's news with serials above `after` and up to `upTo`, as far as they still matter. */
export interface Bulletin {
  /** The run's token. */
  readonly token: string;
  /** The journal's length once the session had taken the run. A later session's is greater. */
  readonly session: number;
  readonly after: number;
  readonly upTo: number;
  readonly news: readonly News[];
}

/** `"changed"` says that the store is worth a look. */
export type Signal = Bulletin | "changed";

/** The session that has a run, as its watchers may ask it. */
export interface NewsSource {
  /** All that is in flight, or with `isBrief` only how far the news has come. */
  bulletin(isBrief: boolean): Bulletin;
}

/** Streams by name, each of which exists only while it has a subscriber. */
class Topics<T> {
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

/** What those who write to a store in this process tell those who watch it. */
export class Feed {
  readonly runs = new Topics<Signal>();
  readonly threads = new Topics<"changed">();
  /** By the id of the run. */
  readonly sources = new Map<string, NewsSource>();
  /**
   * By the id of a turn that waits, how to tell the `durable()` that sent it when it may begin. The
   * one that frees the thread may have another graph.
   */
  readonly senders = new Map<string, (runId: string) => void>();
  private readonly polls = new Map<number, Observable<unknown>>();

  /** One timer for all who look for the commits of other processes. */
  poll$(period: number): Observable<unknown> {
    if (!this.polls.has(period)) this.polls.set(period, interval(period).pipe(share()));
    return this.polls.get(period)!;
  }
}

const feeds = new WeakMap<Store, Feed>();

export function feedOf(store: Store): Feed {
  if (!feeds.has(store)) feeds.set(store, new Feed());
  return feeds.get(store)!;
}

/** The same store, telling the feed of each write. Its methods must need no `this`. */
export function announcing(store: Store, { runs, threads }: Feed): Store {
  const { create, append, writeThread, deleteThread } = store;
  const told = <T>(write: Promise<T>, topics: Feed["threads" | "runs"], name: string | null) => {
    const tell = () => void (name !== null && topics.publish(name, "changed"));
    // A write that rejects may still have taken effect.
    write.then(tell, tell);
    return write;
  };
  return {
    ...store,
    create: (run, entries) => told(create(run, entries), threads, run.threadId),
    append: (runId, commit) => told(append(runId, commit), runs, runId),
    delete: (runId) => told(store.delete(runId), runs, runId),
    ...(writeThread && { writeThread: (id, write) => told(writeThread(id, write), threads, id) }),
    ...(deleteThread && { deleteThread: (id) => told(deleteThread(id), threads, id) }),
  };
}
