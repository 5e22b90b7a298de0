import { getEventListeners } from "node:events";
import fc from "fast-check";
import { EMPTY, NEVER, from, map, mergeMap, of, range, timer } from "rxjs";
import { TestScheduler } from "rxjs/testing";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { append, appendMessages, defineState, local, reducer, replace, sum } from "rxfabric";
import { after, sketch } from "../engine/helpers.js";

const state = defineState({
  takes: local(z.number()),
  log: append(z.string()),
  total: sum(),
  title: z.string(),
  path: reducer(z.string(), (path, part) => `${path}/${part}`),
  messages: appendMessages(),
});

const waits = after(
  ({ takes }) => takes,
  () => ({ total: 1 }),
);

/** What the operator gives for inputs that come `at` a time, and whose runs `take` some. */
function outputs(inputs, options = {}, a = waits) {
  const graph = sketch("a", { a }, { state }).build();
  const seen = [];
  new TestScheduler(() => {}).run(() => {
    from(inputs)
      .pipe(
        mergeMap(({ at = 0, ...input }) => timer(at).pipe(map(() => input))),
        graph.operator({ mode: "merge", carryState: true, ...options }),
      )
      .subscribe({ next: (value) => seen.push(value), error: (error) => seen.push(error) });
  });
  return seen;
}

const turn = (name, takes, at = 0) => ({ at, takes, log: [name], path: name });

describe("runs that overlap under carryState", () => {
  test("keep the writes of both, in the order in which they finish", () => {
    const said = (content) => ({ messages: { role: "user", content } });
    const inputs = [
      { ...turn("slow", 9), ...said("1") },
      { ...turn("fast", 2), ...said("2"), title: "T" },
    ];
    const [first, last] = outputs(inputs, { from: { log: ["old"], total: 10, path: "old" } });
    expect(first).toMatchObject({ log: ["old", "fast"], total: 11 });
    expect(last).toMatchObject({ log: ["old", "fast", "slow"], total: 12, title: "T" });
    expect([last.path, last.messages.map(({ content }) => content)]).toEqual([
      "old/fast/slow",
      ["2", "1"],
    ]);
  });

  test.each([
    ["states", (last) => last],
    ["progress", ({ state }) => state],
    ["events", ({ state }) => state],
  ])("end on both writes under the view %s", (view, stateIn) => {
    const last = outputs([turn("slow", 9), turn("fast", 2)], { view }).at(-1);
    expect(stateIn(last).log).toEqual(["fast", "slow"]);
  });

  test("cancel by a replace only what they had seen", () => {
    const clears = { at: 5, takes: 9, log: replace(["new"]) };
    const last = outputs([turn("seen", 1), clears, turn("unseen", 1, 6)]).at(-1);
    expect(last.log).toEqual(["new", "unseen"]);
  });

  test("keep nothing of one that fails", () => {
    const a = after(
      ({ takes }) => takes,
      ({ takes }) => ({ total: takes === 5 ? "bad" : 1 }),
    );
    const inputs = [turn("a", 9), turn("fails", 5), turn("b", 1)];
    expect(outputs(inputs, { onFailure: () => EMPTY }, a).at(-1).log).toEqual(["b", "a"]);
  });

  test("keep each of thousands of updates to a reducer", () => {
    const a = ({ takes }) =>
      timer(takes).pipe(mergeMap(() => range(2500).pipe(map(() => ({ path: takes + "" })))));
    const { path } = outputs([{ takes: 2 }, { takes: 1 }], { from: { path: "old" } }, a).at(-1);
    expect(path).toBe(`old${"/1".repeat(2500)}${"/2".repeat(2500)}`);
  });

  test("count each write once, however many overlap and for how long", () => {
    const timing = fc.record({ at: fc.nat(3000), takes: fc.nat(200) });
    const timings = fc.array(timing, { minLength: 1, maxLength: 1500, size: "max" });
    const counted = (list) => {
      const { log, total, path } = outputs(
        list.map(({ at, takes }, n) => turn(`${n}`, takes, at)),
      ).at(-1);
      expect([total, log.length, new Set(log).size]).toEqual([
        list.length,
        list.length,
        list.length,
      ]);
      expect(path).toBe(`/${log.join("/")}`);
    };
    fc.assert(fc.property(timings, counted), { seed: 1, numRuns: 8 });
  });

  test("report a from that is refused", () => {
    expect(outputs([turn("a", 1)], { from: { total: "x" } })).toMatchObject([
      { code: "INVALID_UPDATE" },
    ]);
  });
});

test("runs that share a signal put one listener on it, and all are aborted", async () => {
  const controller = new AbortController();
  const { signal } = controller;
  const graph = sketch("a", { a: ({ total }) => (total ? of({}) : NEVER) }).build();
  const runs = Array.from({ length: 20 }, () =>
    graph.run({}, { signal }).catch(({ code }) => code),
  );
  await graph.run({ total: 1 }, { signal });
  expect(getEventListeners(signal, "abort")).toHaveLength(1);
  controller.abort();
  expect(await Promise.all(runs)).toEqual(Array(20).fill("ABORTED"));
  expect(getEventListeners(signal, "abort")).toEqual([]);
});
