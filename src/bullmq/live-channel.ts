import { Observable, interval, share, tap } from "rxjs";
import type { Channel } from "../durable/workers.js";
import { RENEW_EVERY, WATCHED, decodeSignals, encodeInterest, topicOf } from "./live-messages.js";
import { SUBSCRIBED, type PubSub } from "./pub-sub.js";

/** The watchers' end of the way from a queue's workers. */
export function liveChannel(pubSub: PubSub): Channel {
  const watches = new Set<{ readonly runId: string }>();
  const announce = (runIds: string[], isNew: boolean) =>
    pubSub.publish(WATCHED, encodeInterest({ runIds, isNew }));
  const ask = (runId: string) => void announce([runId], true);

  let isRenewing = false;
  function renew(): void {
    pubSub.connect();
    // Renewals must not pile up for a Redis that is connected but silent.
    if (isRenewing) return;
    isRenewing = true;
    const runIds = new Set([...watches].map(({ runId }) => runId));
    void announce([...runIds], false).then(() => (isRenewing = false));
  }
  const renewals$ = interval(RENEW_EVERY).pipe(tap(renew), share());

  return {
    ask,
    signals$: (runId) =>
      new Observable((subscriber) => {
        const watch = { runId };
        watches.add(watch);
        subscriber.add(() => watches.delete(watch));
        subscriber.add(renewals$.subscribe());
        return pubSub.listen$(topicOf(runId)).subscribe((message) => {
          if (message === SUBSCRIBED) ask(runId);
          else for (const signal of decodeSignals(message)) subscriber.next(signal);
        });
      }),
  };
}
