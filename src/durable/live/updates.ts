import {
  EMPTY,
  NEVER,
  Observable,
  Subject,
  concatMap,
  defer,
  filter,
  map,
  merge,
  of,
  scan,
  tap,
  timer,
} from "rxjs";
import { Trampoline } from "../../engine/index.js";
import type { Values } from "../../shared/plain.js";
import { isHandover, type Entry } from "../format/entries.js";
import type { Bulletin, News } from "../journal/feed.js";
import { journalReader, type Reading } from "../read/follow.js";
import type { Host } from "../read/host.js";
import type { RunRecord } from "../store/store.js";
import type { Channel } from "./channel.js";
import { NewsQueue } from "./news-queue.js";
import { lookOnDemand$ } from "./on-demand.js";

/** How long the first view of a run waits for its owner to say what is in flight. */
const OWNER_TIMEOUT = 250;

export interface EntryUpdate {
  readonly type: "entry";
  readonly entry: Entry;
  readonly position: number;
  /** The state that the run began from, as far as that is known yet. */
  readonly base: Values;
}

export type Update<Prepared> =
  /** The store has been read. The new entries follow. */
  | { readonly type: "read"; readonly prepared: Prepared }
  | EntryUpdate
  | { readonly type: "news"; readonly news: News }
  /** Nothing more is known for now. `hasNews` says that the steps in flight are known too. */
  | { readonly type: "caught-up"; readonly record: RunRecord; readonly hasNews: boolean };

interface Options<Prepared> {
  readonly channel: Channel;
  /** Fetches what else is needed to make sense of a reading of the store. */
  readonly prepare: (reading: Reading) => Promise<Prepared>;
  /** Further reasons for a reading. */
  readonly triggers$?: Observable<unknown>;
}

type Input<Prepared> =
  | { readonly type: "reading"; readonly reading: Reading; readonly prepared: Prepared }
  | { readonly type: "bulletin"; readonly bulletin: Bulletin }
  | { readonly type: "owner-timeout" };

/** How far a watcher has come, and what follows from its last input. */
interface Cursor<Prepared> {
  /** The last reading's record, and whether that reading reached the end of the journal. */
  readonly record: RunRecord | undefined;
  readonly isLast: boolean;
  /** The bulletins from before the first reading, which tells whether they are this run's. */
  readonly early: readonly Bulletin[];
  /** The position of the last entry by which the run changed hands. */
  readonly handover: number;
  readonly awaitsOwner: boolean;
  /** The execution that has been asked to fill a gap in its news since the last reading. */
  readonly asked: number | undefined;
  readonly mustAsk: boolean;
  readonly updates: readonly Update<Prepared>[];
}

/**
 * A run's journal, which is read from the store alone, with the news of its steps in flight, each
 * at its place between the entries. It never completes.
 */
export const updates$ = <Prepared>(
  host: Host,
  runId: string,
  options: Options<Prepared>,
): Observable<Update<Prepared>> =>
  defer(() => {
    const { channel } = options;
    const queue = new NewsQueue();
    const awaitsOwner = channel.reachesOthers();
    const start: Cursor<Prepared> = {
      record: undefined,
      isLast: false,
      early: [],
      handover: -1,
      awaitsOwner,
      asked: undefined,
      mustAsk: false,
      updates: [],
    };
    return inputs$(host, runId, options, awaitsOwner).pipe(
      oneAtATime,
      scan((cursor, input) => advance(cursor, input, queue), start),
      concatMap(({ mustAsk, updates }) => {
        if (mustAsk) channel.ask(runId);
        return updates;
      }),
    );
  });

/**
 * A subscriber may cause a token while it is given an update, and that token must wait. `concatMap`
 * alone would hold it back too, but recurses for each value that it has held, and overflows the stack.
 */
function oneAtATime<T>(source$: Observable<T>): Observable<T> {
  return new Observable((subscriber) => {
    const trampoline = new Trampoline();
    return source$.subscribe({
      next: (value) => trampoline.push(() => subscriber.next(value)),
      error: (error) => trampoline.push(() => subscriber.error(error)),
      complete: () => trampoline.push(() => subscriber.complete()),
    });
  });
}

function inputs$<Prepared>(
  { repository, pollInterval }: Host,
  runId: string,
  { channel, prepare, triggers$ = NEVER }: Options<Prepared>,
  awaitsOwner: boolean,
): Observable<Input<Prepared>> {
  const { feed } = repository;
  const read = journalReader(repository, runId);
  const changed$ = new Subject<void>();

  async function look(): Promise<Input<Prepared>> {
    const reading = await read();
    const prepared = await prepare(reading);
    if (!reading.isLast) changed$.next();
    return { type: "reading", reading, prepared };
  }

  const inFlight = feed.sources.get(runId)?.bulletin(false);
  const signals$ = merge(
    inFlight ? of(inFlight) : EMPTY,
    feed.runs.listen$(runId),
    channel.signals$(runId),
  );
  return merge(
    signals$.pipe(
      tap((signal) => {
        if (signal === "changed") changed$.next();
      }),
      filter((signal) => signal !== "changed"),
      map((bulletin) => ({ type: "bulletin", bulletin }) as const),
    ),
    awaitsOwner
      ? timer(OWNER_TIMEOUT).pipe(map(() => ({ type: "owner-timeout" }) as const))
      : EMPTY,
    lookOnDemand$(merge(changed$, triggers$, feed.poll$(pollInterval)), look),
  );
}

/** The news that is not due yet waits in `queue`, so that a token never copies it. */
function advance<Prepared>(
  cursor: Cursor<Prepared>,
  input: Input<Prepared>,
  queue: NewsQueue,
): Cursor<Prepared> {
  const isReading = input.type === "reading";
  const { record, isLast } = isReading ? input.reading : cursor;
  const bulletins = input.type === "bulletin" ? [...cursor.early, input.bulletin] : cursor.early;
  let awaitsOwner = cursor.awaitsOwner && input.type !== "owner-timeout";
  if (!record) return { ...cursor, early: bulletins, awaitsOwner };

  let asked = isReading ? undefined : cursor.asked;
  let mustAsk = false;
  for (const bulletin of bulletins) {
    if (bulletin.token !== record.token) continue;
    const hasGap = !queue.add(bulletin);
    if (!hasGap || asked === bulletin.execution) continue;
    asked = bulletin.execution;
    mustAsk = true;
  }

  let { handover } = cursor;
  const updates: Update<Prepared>[] = [];
  function addNewsBefore(position: number): void {
    for (const news of queue.takeBefore(position, handover)) updates.push({ type: "news", news });
  }

  if (isReading) {
    const { entries, from, base } = input.reading;
    updates.push({ type: "read", prepared: input.prepared });
    for (const [at, entry] of entries.entries()) {
      const position = from + at;
      addNewsBefore(position);
      if (isHandover(entry)) handover = position;
      updates.push({ type: "entry", entry, position, base });
    }
  }
  if (isLast) {
    addNewsBefore(record.length);
    const hasNews = queue.hasNewsSince(handover);
    awaitsOwner &&= record.status === "running" && !hasNews;
    if (!awaitsOwner) updates.push({ type: "caught-up", record, hasNews });
  }
  return { record, isLast, early: [], handover, awaitsOwner, asked, mustAsk, updates };
}
