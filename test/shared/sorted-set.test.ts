import fc from "fast-check";
import { expect, it } from "vitest";
import { SortedSet } from "../../src/shared/sorted-set.js";

it("agrees with a sorted array as it grows over many chunks, and empties again", () => {
  const set = new SortedSet<number>((a, b) => a - b);
  const model = new Set<number>();
  function toggle(item: number, step: number) {
    expect(set.has(item)).toBe(model.has(item));
    if (model.delete(item)) set.remove(item);
    else for (const either of [model, set]) either.add(item);
    if (step % 97 && model.size > 2) return;
    const sorted = [...model].sort((a, b) => a - b);
    expect([set.size, ...set.ascending()]).toEqual([sorted.length, ...sorted]);
    expect([...set.descending()].reverse()).toEqual(sorted);
    for (const cursor of [-1, item, 5000]) {
      expect([...set.ascending(cursor)]).toEqual(sorted.filter((one) => one > cursor));
      expect([...set.descending(cursor)].reverse()).toEqual(sorted.filter((one) => one < cursor));
    }
  }
  fc.sample(fc.noBias(fc.nat(3000)), { seed: 1, numRuns: 4000 }).forEach(toggle);
  expect(set.size).toBeGreaterThan(1000);
  [...model].forEach(toggle);
});
