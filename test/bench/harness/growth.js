import { duration, figure, times, verdict } from "./format.js";
import { inRounds } from "./time.js";

const MOST_GROWTH = 15;

/** Below this size, the processor's cache and the compiler decide a ratio more than the code does. */
export const LINEAR_FROM = 10_000;

export const GROWTH_NOTE = `Target: ten times the work in at most ${MOST_GROWTH} times the time.`;

/**
 * A table row for the time that `measure(size)` gives at `size` and at ten times that. A workload to
 * which the target does not apply has a `remark` in place of a verdict.
 */
export async function growthRow(name, { size, unit, remark, most = MOST_GROWTH }, measure) {
  const sizes = [size, size * 10];
  const [small, large] = await inRounds(sizes, measure);
  const growth = large.median / small.median;
  return {
    Workload: name,
    Sizes: `${sizes.map(figure).join(" and ")} ${unit}`,
    Small: duration(small),
    Large: duration(large),
    Growth: remark ? `${times(growth)}, ${remark}` : verdict(times(growth), growth <= most),
  };
}
