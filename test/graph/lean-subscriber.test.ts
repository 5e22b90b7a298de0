import { Subscriber, Subscription } from "rxjs";
import { describe, expect, it } from "vitest";
import { LeanSubscriber } from "../../src/engine/rx/lean-subscriber.js";

const KINDS = {
  object: (end) => ({ unsubscribe: end }),
  function: (end) => end,
  subscription: (end) => new Subscription(end),
};
const kinds = Object.keys(KINDS);

describe.each([
  ["Subscriber", Subscriber],
  ["LeanSubscriber", LeanSubscriber],
])("%s", (_, Class) => {
  it.each([...kinds.map((kind) => [[kind]]), ...kinds.map((kind) => [["object", kind, "object"]])])(
    "runs the teardowns %j once each, in order",
    (given) => {
      const subscriber = new Class();
      const ended = [];
      given.forEach((kind, at) => subscriber.add(KINDS[kind](() => ended.push(at))));
      expect(ended).toEqual([]);
      subscriber.unsubscribe();
      subscriber.unsubscribe();
      expect(ended).toEqual([...given.keys()]);
    },
  );

  it.each(kinds)("runs a late %s at once", (kind) => {
    const subscriber = new Class();
    let ends = 0;
    subscriber.complete();
    subscriber.add(KINDS[kind](() => ends++));
    expect(ends).toBe(1);
  });
});
