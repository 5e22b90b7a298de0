import { type Observable, concatMap, delay, from, map, of, timer } from "rxjs";

/*
 * Stand-ins for a model, a search engine and a memory. Each is an Observable, as a real call made
 * with `fromFetch` would be, so unsubscribing stops it.
 */

const NOTES = [
  {
    topic: /cancel|stop|switch|abort/i,
    text: "A run is an Observable, so cancelling it is unsubscribing. This page passes each question through switchMap, which drops the old run and stops whichever nodes it had running.",
  },
  {
    topic: /join|wait|parallel|branch/i,
    text: "Search and recall start together, each on its own snapshot. The answer node has the action mode all, so it waits for both and sees their writes merged, in the same order however long each took.",
  },
  {
    topic: /token|stream|live/i,
    text: "The answer node returns an Observable of deltas. Each one adds a token to a message with extendMessage, and the page draws the live state as it grows.",
  },
];

const FALLBACK =
  "My script covers only cancelling, joins and streaming. Still, your question went through the whole graph, and these words are reaching you one delta at a time.";

const after$ = <Value>(ms: number, value: Value) => timer(ms).pipe(map(() => value));

export const keywords$ = (question: string): Observable<string[]> =>
  after$(400, question.match(/\p{L}{3,}/gu) ?? []);

export const search$ = (keywords: readonly string[]): Observable<string[]> =>
  after$(
    1100,
    NOTES.filter(({ topic }) => topic.test(keywords.join(" "))).map(({ text }) => text),
  );

export const recall$ = (): Observable<string[]> =>
  after$(650, ["To see a run cancelled, ask something else before I finish."]);

export function reply$(found: readonly string[], recalled: readonly string[]): Observable<string> {
  const reply = [...(found.length > 0 ? found : [FALLBACK]), ...recalled].join(" ");
  return from(reply.split(/(?= )/)).pipe(concatMap((token) => of(token).pipe(delay(55))));
}
