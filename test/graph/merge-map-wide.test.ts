import { mergeMap, throwError } from "rxjs";
import { TestScheduler } from "rxjs/testing";
import { describe, expect, it } from "vitest";
import { mergeMapWide } from "../../src/engine/rx/merge-map-wide.js";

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
