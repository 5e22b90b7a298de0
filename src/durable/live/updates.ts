import { NEVER, Observable, Subject, merge, timer } from "rxjs";
import type { Values } from "../../shared/plain.js";
import { isTurn, type Entry } from "../format/entries.js";
import type { Bulletin, News, Signal } from "../journal/feed.js";
import { journalReader, type Reading } from "../read/follow.js";
import type { Host } from "../read/host.js";
import type { RunRecord } from "../store/store.js";
import type { Channel } from "./channel.js";
import { NewsQueue } from "./news-queue.js";
import { lookOnDemand$ } from "./on-demand.js";

/** How long the first view of a run waits for its owner to say what is in flight. */
const OWNER_PATIENCE = 250;

export type Update =
  /** `base` is the state that the run began from, as far as that is known yet. */
  | {
      readonly type: "entry";
      readonly entry: Entry;
      readonly position: number;
      readonly base: Values;
    }
  | { readonly type: "news"; readonly news: News }
  /** Nothing more is known for now. `isHeard` says that the steps in flight are known too. */
  | { readonly type: "present"; readonly record: RunRecord; readonly isHeard: boolean };

interface Options {
  readonly channel: Channel;
  /** Is given each reading of the store before its updates are told. */
  readonly prepare?: (reading: Reading) => Promise<void>;
  /** Further reasons for a reading. */
  readonly triggers$?: Observable<unknown>;
}

/**
 * A run's journal, which is read from the store alone, with the news of its steps in flight, each
 * at its place between the entries. It never completes.
 */
export const updates$ = (host: Host, runId: string, options: Options): Observable<Update> =>
  new Observable((subscriber) => {
    const { repository, pollInterval } = host;
    const { feed } = repository;
    const { channel, prepare, triggers$ = NEVER } = options;
    const read = journalReader(repository, runId);
    const queue = new NewsQueue();
    const changed$ = new Subject<void>();
    /** What has come before the first reading, or while subscribers were being told. */
    const held: Bulletin[] = [];
    let record: RunRecord | undefined;
    /** The position of the last entry by which the run changed hands. */
    let turn = -1;
    let isTelling = false;
    let isPatient = channel.reachesOthers();
    let hasMore = false;
    /** The execution that has been asked to fill a gap since the last look at the store. */
    let asked: number | undefined;

    function tellNews(position: number): void {
      for (const bulletin of held.splice(0)) {
        if (bulletin.token !== record!.token || queue.add(bulletin)) continue;
        if (asked !== bulletin.execution) channel.ask(runId);
        asked = bulletin.execution;
      }
      for (let news; (news = queue.take(position, turn));) subscriber.next({ type: "news", news });
    }

    function tell({ entries, from, base }: Pick<Reading, "entries" | "from" | "base">): void {
      isTelling = true;
      for (const [at, entry] of entries.entries()) {
        tellNews(from + at);
        if (isTurn(entry)) turn = from + at;
        subscriber.next({ type: "entry", entry, position: from + at, base });
      }
      while (!hasMore) {
        tellNews(record!.length);
        const isHeard = queue.hasHeardSince(turn);
        isPatient &&= record!.status === "running" && !isHeard;
        if (!isPatient) subscriber.next({ type: "present", record: record!, isHeard });
        if (held.length === 0) break;
      }
      isTelling = false;
    }

    const tellHeld = () => record && !isTelling && tell({ entries: [], from: 0, base: {} });

    function receive(signal: Signal): void {
      if (signal === "changed") return changed$.next();
      held.push(signal);
      tellHeld();
    }

    async function look(): Promise<Reading> {
      const reading = await read();
      await prepare?.(reading);
      return reading;
    }

    const inFlight = feed.sources.get(runId)?.bulletin(false);
    if (inFlight) held.push(inFlight);
    subscriber.add(merge(feed.runs.listen$(runId), channel.signals$(runId)).subscribe(receive));
    if (isPatient) {
      subscriber.add(timer(OWNER_PATIENCE).subscribe(() => ((isPatient = false), tellHeld())));
    }
    return lookOnDemand$(merge(changed$, triggers$, feed.poll$(pollInterval)), look).subscribe({
      next(reading) {
        record = reading.record;
        asked = undefined;
        hasMore = !reading.isLast;
        tell(reading);
        if (hasMore) changed$.next();
      },
      error: (error) => subscriber.error(error),
    });
  });
