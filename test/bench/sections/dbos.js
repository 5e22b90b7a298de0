import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { checkCount, range } from "../expected.js";
import { duration, figure, printTable, times, verdict } from "../harness/format.js";
import { isolate, isolateOn } from "../harness/isolate.js";
import { inRounds, summaryOf } from "../harness/time.js";

const RUNS = 1_000;
const STEPS = 10;
const AT_ONCE = 50;
const NOTICES = 40;

/** Milliseconds before a notice, in which its run comes to wait and the one before it ends. */
const QUIET = 30;

export const workloads = ["steps", "notice"];

/** Milliseconds for each step. As many runs go before the timed ones, to warm up. */
export async function measureSteps({ engine, way }, place) {
  const ways = await import(`../engines/${engine}-deployed.js`);
  const { run, close } = await ways[way](place, { steps: STEPS, atOnce: AT_ONCE });
  async function timeRuns() {
    let left = RUNS;
    const start = performance.now();
    const lanes = range(AT_ONCE).map(async () => {
      while (left-- > 0) checkCount(await run(), STEPS);
    });
    await Promise.all(lanes);
    return performance.now() - start;
  }
  await timeRuns();
  const median = (await timeRuns()) / RUNS / STEPS;
  await close();
  return { median, spread: 0 };
}

/** Milliseconds by the system's monotonic clock, which both processes read. As many warm up first. */
export async function measureNotice({ engine }, place) {
  const { sender } = await import(`../engines/${engine}-deployed.js`);
  const { notify, close } = await sender(place);
  const program = new URL("../engines/notice-receiver.js", import.meta.url);
  const receiver = fork(program, [JSON.stringify({ engine, place })]);
  const died = once(receiver, "exit").then(() => assert.fail("The receiver has ended."));
  const reply = async () => (await Promise.race([once(receiver, "message"), died]))[0];
  await reply();

  const samples = [];
  for (const index of range(2 * NOTICES)) {
    receiver.send(`run ${index}`);
    await reply();
    await sleep(QUIET);
    const start = process.hrtime.bigint();
    const [{ value, at }] = await Promise.all([reply(), notify(`run ${index}`, index)]);
    assert.equal(value, index);
    samples.push(Number(BigInt(at) - start) / 1e6);
  }
  receiver.disconnect();
  await close();
  return summaryOf(samples.slice(NOTICES));
}

const DBOS = { name: "DBOS", engine: "dbos", way: "inProcess" };
const IN_PROCESS = { name: "rxfabric", engine: "rxfabric", way: "inProcess", least: 5 };
const BULLMQ = { name: "rxfabric, BullMQ", engine: "rxfabric", way: "throughBullmq", least: 2.5 };

/** Each contender with its timing, and that of DBOS. Every measurement starts on empty tables. */
async function compare(measure, all, servers, { engines, baseline }) {
  const chosen = all.filter(({ engine }) => engines.includes(engine));
  const earlier = chosen
    .filter(({ engine }) => baseline && engine === "rxfabric")
    .map((one) => ({ ...one, ...baseline, name: `${one.name} at ${baseline.name}` }));
  const contenders = [...chosen, ...earlier];
  const timings = await inRounds(contenders, (contender) => {
    const place = { ...servers, schema: `bench_${randomUUID().slice(0, 8)}` };
    const call = [import.meta.url, measure, contender, place];
    return contender.checkout ? isolateOn(contender.checkout, ...call) : isolate(...call);
  });
  const theirs = timings[contenders.indexOf(DBOS)];
  return contenders.map((contender, at) => ({
    ...contender,
    timing: timings[at],
    ratio: theirs && contender !== DBOS ? timings[at].median / theirs.median : undefined,
  }));
}

async function reportSteps(servers, options) {
  const results = await compare("measureSteps", [DBOS, IN_PROCESS, BULLMQ], servers, options);
  const rows = results.map(({ name, timing, ratio, least }) => ({
    Engine: name,
    "Per step": duration(timing),
    "Steps a second": figure(1000 / timing.median),
    "Against DBOS": ratio && verdict(times(1 / ratio), 1 / ratio >= least),
  }));
  const note =
    `${figure(RUNS)} runs of ${STEPS} steps, ${AT_ONCE} at once, in one process, on one local ` +
    "Postgres with default settings. Both commit a step before the next one starts. Through " +
    `BullMQ, a run is submitted and its outcome awaited. Targets: ${IN_PROCESS.least} and ` +
    `${BULLMQ.least} times the steps a second of DBOS, which uses no queue here.`;
  printTable("Steps beside DBOS", note, rows);
}

async function reportNotice(servers, options) {
  const results = await compare("measureNotice", [DBOS, IN_PROCESS], servers, options);
  const rows = results.map(({ name, timing, ratio }) => ({
    Engine: name,
    Time: duration(timing),
    "Against DBOS": ratio && verdict(times(ratio), ratio <= 2),
  }));
  const note =
    "From `notify` (DBOS: `send`) in one process to the line after the wait in another, over " +
    "Postgres alone. DBOS's workflow waits in memory, and rxfabric's run is paused and must be " +
    "claimed. Target: at most twice the time of DBOS.";
  printTable("A notice beside DBOS", note, rows);
}

export async function report(options) {
  if (![DBOS, IN_PROCESS].some(({ engine }) => options.engines.includes(engine))) return;
  const { startPostgres, startRedis } = await import("../harness/servers.js");
  const postgres = await startPostgres();
  const redis = await startRedis();
  const servers = { postgres: postgres.url, redis: redis.url };
  try {
    if (options.workloads.includes("steps")) await reportSteps(servers, options);
    if (options.workloads.includes("notice")) await reportNotice(servers, options);
  } finally {
    await Promise.all([postgres.stop(), redis.stop()]);
  }
}
