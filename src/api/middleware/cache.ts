import { AsyncSubject, Observable, asyncScheduler, defer, from, tap, throwError } from "rxjs";
import {
  captureContext,
  controlsOf,
  subscribeIn,
  type Attempt,
  type Middleware,
} from "../../engine/index.js";
import { GraphError } from "../../shared/graph-error.js";
import * as is from "../../shared/options.js";
import type { Values } from "../../shared/plain.js";
import { reuseOf } from "../../shared/role.js";
import { sketch } from "../../shared/wording.js";
import { CachedDeltas } from "./cached-deltas.js";
import { perProcess } from "./per-process.js";

/** The options of `cache`. */
export interface CacheOptions<State = Values, Context = unknown> {
  /** Names all that the node's result depends on. With `undefined`, the attempt is not cached. */
  readonly key: (state: State, attempt: Attempt<State, Context>) => string | number | undefined;
  /** Milliseconds for which a result is used. For ever by default. */
  readonly ttl?: number | undefined;
  /** The most results kept, 1,000 by default. The one that was used least recently goes. */
  readonly max?: number | undefined;
}

const CACHE_OPTIONS = {
  key: is.required(is.aFunction),
  ttl: is.expect("milliseconds from 0", (ms) => typeof ms === "number" && ms >= 0),
  max: is.aLimit,
};

/** How a call in flight has ended for those who share it. With `undefined`, each must look again. */
type Shared = { readonly error: unknown } | CachedDeltas | undefined;

/**
 * Gives the deltas of an earlier successful attempt of the same node with the same key, as new
 * writes. Equal keys in flight share one call. An attempt that asks or waits is neither cached nor
 * shared, and a subgraph's own step passes.
 *
 * @example
 * builder.addNode("search", search, { use: [cache({ key: ({ query }) => query, ttl: 60_000 })] });
 */
export function cache<State = Values, Context = unknown>(
  options: CacheOptions<State, Context>,
): Middleware<State, Context> {
  is.checkOptions("cache()", options, CACHE_OPTIONS);
  const { key, ttl = Infinity, max = 1000 } = options;
  return perProcess(() => emptyCache(key, ttl, max));
}

function emptyCache<State, Context>(
  key: CacheOptions<State, Context>["key"],
  ttl: number,
  max: number,
): Middleware<State, Context> {
  const results = new Map<string, { deltas: CachedDeltas; expiresAt: number }>();
  const inFlight = new Map<string, { leader: object; end$: AsyncSubject<Shared> }>();
  /** Two graphs may give one name to different code. */
  const bodies = new WeakMap<object, number>();
  let bodyCount = 0;

  function idOf(attempt: Attempt<State, Context>): string | undefined {
    const given: unknown = key(attempt.state, attempt);
    if (given === undefined) return undefined;
    if (typeof given !== "string" && typeof given !== "number") {
      throw controlsOf(attempt).failure(
        "INVALID_OPTION",
        (node) =>
          `${node}: the key of cache() must give a string or a number, but gave ${sketch(given)}. Try JSON.stringify.`,
      );
    }
    const body = controlsOf(attempt).node.body!;
    if (!bodies.has(body)) bodies.set(body, bodyCount++);
    return `${JSON.stringify([bodies.get(body), attempt.node])} ${typeof given} ${given}`;
  }

  function lookUp(id: string): CachedDeltas | undefined {
    const result = results.get(id);
    results.delete(id);
    if (!result || asyncScheduler.now() >= result.expiresAt) return undefined;
    results.set(id, result);
    return result.deltas;
  }

  function keep(id: string, deltas: CachedDeltas): void {
    deltas.close();
    results.set(id, { deltas, expiresAt: asyncScheduler.now() + ttl });
    if (results.size > max) results.delete(results.keys().next().value!);
  }

  const lead$ = (id: string, attempt: Attempt<State, Context>, next: () => Observable<Values>) =>
    new Observable<Values>((subscriber) => {
      const controls = controlsOf(attempt);
      const deltas = new CachedDeltas(controls.arrival, attempt.state);
      const call = { leader: controls, end$: new AsyncSubject<Shared>() };
      let hasWaited = false;
      const share = (shared?: Shared) => {
        if (inFlight.get(id) !== call) return;
        inFlight.delete(id);
        call.end$.next(shared);
        call.end$.complete();
      };
      inFlight.set(id, call);
      const onWait = () => {
        hasWaited = true;
        share();
      };
      subscriber.add(controls.waited$.subscribe(onWait));
      // Its run is held back by a slow reader, and those who share the call must not wait for that.
      subscriber.add(controls.places.stalled$.subscribe(() => share()));
      subscriber.add(() => share());
      const watch = tap<Values>({
        next: (delta) => deltas.add(delta),
        error: (error) => share({ error }),
        complete: () => {
          if (subscriber.closed || hasWaited) return;
          keep(id, deltas);
          share(deltas);
        },
      });
      next().pipe(watch).subscribe(subscriber);
    });

  return (attempt, next) => {
    const controls = controlsOf(attempt);
    if (attempt.isSubgraph || attempt.compensates !== undefined) return next();
    const reuse = reuseOf(controls.node.body);
    if (reuse?.allows(attempt.state) === false) return next();
    // What an attempt gives after earlier ones have emitted is only the rest of the result.
    if (controls.emitted > 0) return next();
    const id = idOf(attempt);
    if (id === undefined) return next();
    const use$ = (shared: Shared): Observable<Values> => {
      if (!shared) return deltas$;
      if (shared instanceof CachedDeltas) {
        const renewed = shared.renewed(controls.newId);
        const deltas = reuse ? reuse.adapt(renewed, attempt.state, attempt) : renewed;
        if (deltas) return from(deltas);
        results.delete(id);
        return deltas$;
      }
      // A run writes its id and its state into the GraphError that ends it, so each needs its own.
      const { error } = shared;
      return throwError(() =>
        error instanceof GraphError ? controls.failure(error.code, () => error.message) : error,
      );
    };
    const follow$ = (end$: Observable<Shared>) =>
      new Observable<Values>((subscriber) => {
        const letIn = controls.holdBack();
        subscriber.add(letIn);
        return end$.subscribe((shared) =>
          controls.places.push(() => {
            letIn();
            if (!subscriber.closed) use$(shared).subscribe(subscriber);
          }),
        );
      });
    const deltas$: Observable<Values> = defer(() => {
      const known = lookUp(id);
      if (known) return use$(known);
      const call = inFlight.get(id);
      if (!call) return lead$(id, attempt, next);
      return call.leader === controls ? next() : follow$(call.end$);
    }).pipe(subscribeIn(captureContext()));
    return deltas$;
  };
}
