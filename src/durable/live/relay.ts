import { Observable, timer, type Subscription } from "rxjs";
import { messages$, type Feed, type Messenger, type Signal } from "../journal/feed.js";
import {
  INTEREST_LASTS,
  WATCHED,
  decodeInterest,
  encodeSignal,
  joinSignals,
  topicOf,
} from "./messages.js";

/** More than this is not held for a slow server. A watcher that finds a gap asks anew. */
const MAX_UNSENT = 10_000;

/** A run that somebody elsewhere watches. */
interface Watched {
  readonly send: (signal: Signal) => void;
  readonly subscription: Subscription;
  expiry?: Subscription;
}

/**
 * An owner's way to the watchers in other processes, for as long as it is subscribed to. It publishes
 * nothing of a run that nobody has named lately.
 */
export const relay$ = (feed: Feed, messenger: Messenger): Observable<never> =>
  new Observable((subscriber) => {
    const watched = new Map<string, Watched>();

    function forget(runId: string): void {
      watched.get(runId)!.subscription.unsubscribe();
      watched.get(runId)!.expiry!.unsubscribe();
      watched.delete(runId);
    }

    function begin(runId: string): Watched {
      const send = sender(messenger, topicOf(runId));
      const run = { send, subscription: feed.runs.listen$(runId).subscribe(send) };
      watched.set(runId, run);
      return run;
    }

    function renew(runId: string, isNew: boolean): void {
      const isBrief = watched.has(runId) && !isNew;
      const run = watched.get(runId) ?? begin(runId);
      run.expiry?.unsubscribe();
      run.expiry = timer(INTEREST_LASTS).subscribe(() => forget(runId));
      const source = feed.sources.get(runId);
      // Even a brief bulletin shows a watcher whether it has missed the last tokens.
      if (source) run.send(source.bulletin(isBrief));
      // Who lacks the news may lack the commits before it too.
      if (source && !isBrief) run.send("changed");
    }

    subscriber.add(() => [...watched.keys()].forEach(forget));
    return messages$(messenger, WATCHED).subscribe((text) => {
      const interest = text === undefined ? undefined : decodeInterest(text);
      if (!interest || interest.from === feed.id) return;
      for (const runId of interest.runIds ?? []) renew(runId, interest.isNew);
    });
  });

/** Signals that come while a message is on its way go together in the next. */
function sender(messenger: Messenger, topic: string): (signal: Signal) => void {
  const unsent: string[] = [];
  let isSending = false;

  async function flush(): Promise<void> {
    isSending = true;
    while (unsent.length > 0) await messenger.publish(topic, joinSignals(unsent.splice(0)));
    isSending = false;
  }

  return (signal) => {
    if (unsent.length < MAX_UNSENT) unsent.push(encodeSignal(signal));
    if (!isSending) void flush();
  };
}
