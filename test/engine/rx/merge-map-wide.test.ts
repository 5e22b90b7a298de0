import { Subject, from, mergeMap, of, range, take, tap, throwError } from "rxjs";
import { TestScheduler } from "rxjs/testing";
import { describe, expect, it, vi } from "vitest";
import { mergeMapWide } from "../../../src/engine/rx/merge-map-wide.js";

const fail = () => {
  throw "error";
};

// Each case is the source, the subscription, the result, and the subscriptions to two inner streams.
describe.each([
  ["mergeMap", mergeMap],
  ["mergeMapWide", mergeMapWide],
])("%s", (_, operator) => {
  it.each([
    ["completes with its last inner stream", "a-a|", "^", "-x-x-|", ["^--!", "--^--!"]],
    ["completes with its source", "a-a----|", "^", "-x-x---|", ["^--!", "--^--!"]],
    ["ends all at an error of the source", "aa#", "^", "-x#", ["^-!", "-^!"]],
    ["ends all at an error of an inner stream", "a-e", "^", "-x#", ["^-!"]],
    ["ends all if the projection throws", "a-t", "^", "-x#", ["^-!"]],
    ["ends all at unsubscription", "aa", "^-!", "-x", ["^-!", "-^!"]],
  ])("%s", (_, source, subscription, result, inners) => {
    const scheduler = new TestScheduler((actual, expected) => expect(actual).toEqual(expected));
    scheduler.run(({ cold, expectObservable, expectSubscriptions }) => {
      const inner$ = cold("-x-|");
      const projections = { a: () => inner$, e: () => throwError(() => "error"), t: fail };
      const merged$ = cold(source).pipe(operator((key) => projections[key]()));
      expectObservable(merged$, subscription).toBe(result);
      expectSubscriptions(inner$.subscriptions).toBe(inners);
    });
  });
});

describe("the work of ending inner streams", () => {
  /** Counts the elements that arrays are searched over or move, while `width` streams end. */
  function workOf(operator, width, order) {
    const inners = Array.from({ length: width }, () => new Subject());
    let isDone = false;
    from(inners)
      .pipe(operator((inner$) => inner$))
      .subscribe({ complete: () => (isDone = true) });
    const ending = order(inners);

    let work = width;
    const methods = ["indexOf", "includes", "findIndex", "splice", "shift", "filter", "slice"];
    const originals = methods.map((name) => Array.prototype[name]);
    methods.forEach((name, at) => {
      Array.prototype[name] = function (...args) {
        work += this.length;
        return originals[at].apply(this, args);
      };
    });
    try {
      for (const inner$ of ending) inner$.complete();
    } finally {
      methods.forEach((name, at) => (Array.prototype[name] = originals[at]));
    }
    expect(isDone).toBe(true);
    return work;
  }

  describe.each([
    ["oldest first", (inners) => inners],
    ["newest first", (inners) => inners.toReversed()],
  ])("%s", (_, order) => {
    const growthOf = (operator) => workOf(operator, 3000, order) / workOf(operator, 300, order);

    it("grows in line with their number", () => {
      expect(growthOf(mergeMapWide)).toBeLessThan(11);
    });

    it("grows with its square under RxJS's own mergeMap", () => {
      expect(growthOf(mergeMap)).toBeGreaterThan(80);
    });
  });
});

describe("mergeMapWide alone", () => {
  it("takes a value in place of a stream of one", () => {
    const seen = [];
    of(1, 2, 3)
      .pipe(mergeMapWide((n) => (n === 2 ? of(20, 21) : n)))
      .subscribe({ next: (n) => seen.push(n), complete: () => seen.push("end") });
    expect(seen).toEqual([1, 20, 21, 3, "end"]);
  });

  it("stops a synchronous inner stream when its subscriber has had enough", () => {
    const made = vi.fn();
    of(1)
      .pipe(
        mergeMapWide(() => range(1000).pipe(tap(made))),
        take(3),
      )
      .subscribe();
    expect(made).toHaveBeenCalledTimes(3);
  });
});
