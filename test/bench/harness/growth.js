import assert from "node:assert/strict";
import { reply } from "../expected.js";
import { duration, figure, times, verdict } from "./format.js";
import { isolate } from "./isolate.js";
import { time } from "./time.js";

const MOST_GROWTH = 15;

export const GROWTH_NOTE =
  `Target: ten times the work in at most ${MOST_GROWTH} times the time. Where each state needs ` +
  "its own frozen list, the same copies are timed alone, and the target applies to what is left.";

/**
 * Table rows for the time that `measure(size)` gives at `size` and at ten times that. With `copies`,
 * the work makes `size` frozen lists, each one item longer than the last.
 */
export async function growthRows(name, { size, unit, copies }, measure, seconds) {
  const sizes = [size, size * 10];
  const atBothSizes = async (timeOf) => [await timeOf(sizes[0]), await timeOf(sizes[1])];
  const whole = await atBothSizes(measure);
  const label = { Workload: name, Sizes: `${sizes.map(figure).join(" and ")} ${unit}` };
  if (!copies) return [{ ...label, ...cells(whole, { judged: true }) }];

  const bare = await atBothSizes((n) => isolate(import.meta.url, "timeCopies", n, seconds));
  const rest = whole.map(({ median, spread }, at) => {
    const left = median - bare[at].median;
    const doubt = Math.hypot(median * spread, bare[at].median * bare[at].spread);
    return { median: left, spread: doubt / Math.abs(left) };
  });
  return [
    { ...label, ...cells(whole) },
    { Workload: "– the copies alone", ...cells(bare) },
    { Workload: "– what is left", ...cells(rest, { judged: true }) },
  ];
}

function cells([small, large], { judged } = {}) {
  const growth = large.median / small.median;
  const text = judged ? verdict(times(growth), growth <= MOST_GROWTH) : times(growth);
  const lostInNoise = small.median <= 0 || large.median <= 0;
  return {
    Small: duration(small),
    Large: duration(large),
    Growth: lostInNoise ? "lost in the noise" : text,
  };
}

export function timeCopies(size, seconds) {
  const messages = Array.from({ length: size }, (_, index) => reply(index));
  const run = () => messages.reduce((list, message) => Object.freeze([...list, message]), []);
  return time({ run, check: (list) => assert.equal(list.length, size) }, seconds);
}
