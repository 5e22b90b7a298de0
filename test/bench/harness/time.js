import { setImmediate } from "node:timers/promises";

/** Quick tasks are sampled in batches this long, or a median would leave out garbage collection. */
const BATCH_MS = 25;
const ROUNDS = 5;

/**
 * Warms a task up and then samples it, by one policy for every engine. Only `run` is timed.
 * `prepare` makes its argument, and `check` gets every result, with that argument.
 *
 * Gives the median in milliseconds, and half the interquartile range as a share of it.
 */
export async function time(task, seconds) {
  await collect(task, { ms: seconds * 500, wanted: 3, fewest: 1 });
  const samples = await collect(task, { ms: seconds * 1000, wanted: 11, fewest: 3 });
  return summaryOf(samples);
}

/** Times single runs of a warm task, each straight after a full garbage collection. */
export async function timeAfterCollection({ prepare, run, check }) {
  const samples = [];
  for (let round = 0; round < ROUNDS; round++) {
    const prepared = await prepare?.();
    globalThis.gc();
    const start = performance.now();
    const result = await run(prepared);
    samples.push(performance.now() - start);
    await check(result, prepared);
    await setImmediate();
  }
  return summaryOf(samples);
}

export function summaryOf(samples) {
  samples.sort((a, b) => a - b);
  return { median: quantile(samples, 0.5), spread: spreadOf(samples) };
}

/**
 * Measures the subjects in turn, several times over, and gives each one's middle round. A machine
 * whose speed drifts then slows both sides of a ratio. The spread covers that between the rounds.
 */
export async function inRounds(subjects, measure) {
  const rounds = subjects.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [at, subject] of subjects.entries()) rounds[at].push(await measure(subject));
  }
  return rounds.map((timings) => {
    const medians = timings.sort((a, b) => a.median - b.median).map(({ median }) => median);
    const middle = timings[ROUNDS >> 1];
    return { ...middle, spread: Math.max(middle.spread, spreadOf(medians)) };
  });
}

const spreadOf = (sorted) =>
  (quantile(sorted, 0.75) - quantile(sorted, 0.25)) / 2 / quantile(sorted, 0.5);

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
