import { setImmediate } from "node:timers/promises";

/** Quick tasks are sampled in batches this long, or a median would leave out garbage collection. */
const BATCH_MS = 25;

/**
 * Warms a task up and then samples it, by one policy for every engine. Only `run` is timed.
 * `prepare` makes its argument, and `check` gets every result, with that argument.
 *
 * Gives the median in milliseconds, and half the interquartile range as a share of it.
 */
export async function time(task, seconds) {
  await collect(task, { ms: seconds * 500, wanted: 3, fewest: 1 });
  const samples = await collect(task, { ms: seconds * 1000, wanted: 11, fewest: 3 });
  samples.sort((a, b) => a - b);
  const median = quantile(samples, 0.5);
  return { median, spread: (quantile(samples, 0.75) - quantile(samples, 0.25)) / 2 / median };
}

/** Samples for `ms` and until it has `wanted`. After four times as long, `fewest` will do. */
async function collect(task, { ms, wanted, fewest }) {
  const samples = [];
  const start = performance.now();
  for (;;) {
    samples.push(await sample(task));
    const elapsed = performance.now() - start;
    if (elapsed >= ms && samples.length >= (elapsed < 4 * ms ? wanted : fewest)) return samples;
  }
}

async function sample({ prepare, run, check }) {
  let total = 0;
  let runs = 0;
  for (; total < BATCH_MS; runs++) {
    const prepared = await prepare?.();
    const start = performance.now();
    const result = await run(prepared);
    total += performance.now() - start;
    await check(result, prepared);
    await setImmediate();
  }
  return total / runs;
}

function quantile(sorted, share) {
  const at = (sorted.length - 1) * share;
  const [below, above] = [sorted[Math.floor(at)], sorted[Math.ceil(at)]];
  return below + (above - below) * (at % 1);
}
