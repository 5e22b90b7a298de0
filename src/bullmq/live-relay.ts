import { Subscription, interval } from "rxjs";
import type { Feed, Signal } from "../durable/workers.js";
import {
  LEASE,
  RENEW_EVERY,
  WATCHED,
  decodeInterest,
  encodeSignal,
  joinSignals,
  topicOf,
} from "./live-messages.js";
import { SUBSCRIBED, type PubSub } from "./pub-sub.js";

/** More than this is not held for a slow Redis. A watcher that finds a gap asks anew. */
const MAX_UNSENT = 10_000;

interface Lease {
  readonly until: number;
  readonly send: (signal: Signal) => void;
  readonly subscription: Subscription;
}

/** A worker's end of the way to watchers. It publishes nothing of a run that nobody has named lately. */
export function relayToWatchers(feed: Feed, pubSub: PubSub): Subscription {
  const leases = new Map<string, Lease>();

  function renew(runId: string, isNew: boolean): void {
    const known = leases.get(runId);
    const send = known?.send ?? sender(pubSub, topicOf(runId));
    const subscription = known?.subscription ?? feed.runs.listen$(runId).subscribe(send);
    leases.set(runId, { until: Date.now() + LEASE, send, subscription });
    const source = feed.sources.get(runId);
    const isBrief = known !== undefined && !isNew;
    // Even a brief bulletin shows a watcher whether it has missed the last tokens.
    if (source) send(source.bulletin(isBrief));
    // Who lacks the news may lack the commits before it too.
    if (source && !isBrief) send("changed");
  }

  function endLeases(by: number): void {
    for (const [runId, { until, subscription }] of leases) {
      if (until > by) continue;
      subscription.unsubscribe();
      leases.delete(runId);
    }
  }

  const relay = new Subscription(() => endLeases(Infinity));
  relay.add(
    pubSub.listen$(WATCHED).subscribe((message) => {
      const interest = message === SUBSCRIBED ? undefined : decodeInterest(message);
      for (const runId of interest?.runIds ?? []) renew(runId, interest!.isNew);
    }),
  );
  relay.add(
    interval(RENEW_EVERY).subscribe(() => {
      endLeases(Date.now());
      pubSub.connect();
    }),
  );
  return relay;
}

/** Signals that come while a message is on its way go together in the next. */
function sender(pubSub: PubSub, topic: string): (signal: Signal) => void {
  const unsent: string[] = [];
  let isSending = false;

  async function flush(): Promise<void> {
    isSending = true;
    while (unsent.length > 0) await pubSub.publish(topic, joinSignals(unsent.splice(0)));
    isSending = false;
  }

  return (signal) => {
    if (unsent.length < MAX_UNSENT) unsent.push(encodeSignal(signal));
    if (!isSending) void flush();
  };
}
