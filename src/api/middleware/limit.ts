import { Observable } from "rxjs";
import { captureContext, controlsOf, type Middleware } from "../../engine/index.js";
import { GraphError } from "../../shared/graph-error.js";
import * as is from "../../shared/options.js";
import { Limiter } from "./limiter.js";
import { perProcess } from "./per-process.js";

/** The options of `limit`. Give either or both. */
export interface LimitOptions {
  /** The most attempts at work at once. */
  readonly concurrency?: number | undefined;
  /** At most `count` attempts start in any `per` milliseconds. */
  readonly rate?: { readonly count: number; readonly per: number } | undefined;
}

const LIMIT_OPTIONS = {
  concurrency: is.aLimit,
  rate: is.expect("an object such as { count: 10, per: 1000 }", is.anObject.accepts),
};

const RATE_OPTIONS = {
  count: is.required(is.aLimit),
  per: is.required(
    is.expect(
      `milliseconds above 0, up to ${is.MAX_DELAY}`,
      (ms) => is.aDelay.accepts(ms) && ms !== 0,
    ),
  ),
};

/**
 * A cap or a rate that every node and run with this instance shares. Attempts wait in order, and
 * waiting uses none of their `timeout`. A subgraph's own step passes.
 *
 * @example
 * const provider = limit({ concurrency: 4, rate: { count: 60, per: 60_000 } });
 * builder.addNode("ask", ask, { use: [provider] });
 */
export function limit(options: LimitOptions): Middleware<unknown> {
  is.checkOptions("limit()", options, LIMIT_OPTIONS);
  const { concurrency, rate } = options;
  if (rate) is.checkOptions("limit(), rate", rate, RATE_OPTIONS);
  else if (concurrency === undefined) {
    throw new GraphError("INVALID_OPTION", "limit(): give concurrency, rate or both.");
  }
  const ownRate = rate && rate.count < Infinity ? { ...rate } : undefined;
  return perProcess(() => limitBy(new Limiter(concurrency ?? Infinity, ownRate)));
}

function limitBy(limiter: Limiter): Middleware<unknown> {
  /** An attempt has one place, so an instance on both a graph and its node does not wait for itself. */
  const placed = new WeakSet<object>();

  return (attempt, next) => {
    const controls = controlsOf(attempt);
    if (attempt.isSubgraph) return next();
    return new Observable((subscriber) => {
      if (placed.has(controls)) return next().subscribe(subscriber);
      const context = captureContext();
      const place = limiter.place();
      const leave = () => {
        placed.delete(controls);
        controls.places.remove(place);
      };
      subscriber.add(leave);
      placed.add(controls);
      const letIn = controls.holdBack();
      subscriber.add(letIn);
      controls.places.add(place, () => {
        if (subscriber.closed) return;
        if (controls.isDraining) return leave();
        letIn();
        place.begin();
        context.runInAsyncScope(() => next().subscribe(subscriber));
      });
    });
  };
}
