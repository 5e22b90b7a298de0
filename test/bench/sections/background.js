import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "../../../node_modules/zod/index.js";
import { durable, memoryStore } from "../../../dist/durable.js";
import { GraphBuilder, defineState } from "../../../dist/index.js";
import { sqliteStore } from "../../../dist/sqlite.js";
import { oneReply } from "../engines/rxfabric.js";
import { range } from "../expected.js";
import { bytes, duration, figure, printTable, times, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { inRounds, time } from "../harness/time.js";

const [SLEEPERS, BURST, CONCURRENCY, POLL, TURNS] = [100_000, 10_000, 50, 200, 20];
const YEAR = 365 * 24 * 3_600_000;

export const workloads = ["sleepers", "send"];

async function onSqlite(use) {
  const folder = mkdtempSync(join(tmpdir(), "rxfabric-bench-"));
  const store = await sqliteStore(join(folder, "runs.db"));
  try {
    return await use(store);
  } finally {
    await store.close();
    rmSync(folder, { recursive: true });
  }
}

const sleeper = (onWake) =>
  new GraphBuilder(defineState({ until: z.number() }))
    .addNode("sleep", ({ until }, ctx) => ctx.sleep(new Date(until)))
    .addNode("wake", onWake)
    .addEdge("sleep", "wake")
    .setEntryPoint("sleep")
    .build({ name: "sleeper" });

/** Stores one sleeping run through the library, and copies it. */
async function storeSleepers(store, graph, name, count, until) {
  const { runId } = await durable(graph, { store }).start({ until });
  const [record, entries] = [await store.get(runId), await store.read(runId, 0)];
  for (const at of range(count - 1)) {
    await store.create(
      { ...record, runId: `${name} ${at}`, status: "running" },
      entries.slice(0, -1),
    );
    const end = { expect: entries.length - 1, entries: entries.slice(-1), status: "paused" };
    await store.append(`${name} ${at}`, { ...end, wakeAt: record.wakeAt });
  }
}

const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);

export const measureSleepers = () =>
  onSqlite(async (inner) => {
    let [calls, pollTime, woken, atWork, peak, lateness] = [[], 0, 0, 0, 0, []];
    const counted = Object.entries(inner).map(([name, method]) => [
      name,
      async (...args) => {
        const start = performance.now();
        calls?.push(name);
        return method(...args).finally(() => (pollTime += performance.now() - start));
      },
    ]);
    const graph = sleeper(async ({ until }) => {
      lateness?.push(Date.now() - until);
      peak = Math.max(peak, ++atWork);
      await sleep(5);
      atWork--;
      woken++;
    });
    await storeSleepers(inner, graph, "long", SLEEPERS, Date.now() + YEAR);

    const runs = durable(graph, {
      store: { ...Object.fromEntries(counted), listen: inner.listen },
      pollInterval: POLL,
    });
    const before = heap();
    runs.work({ concurrency: CONCURRENCY });
    await sleep(10.5 * POLL);
    assert.deepEqual(new Set(calls), new Set(["due", "schedules"]));
    const polls = calls.filter((name) => name === "due");
    const idle = { heap: heap() - before, queries: polls.length, each: pollTime / calls.length };
    calls = undefined;

    for (const at of range(20)) await runs.start({ until: Date.now() + 300 + 37 * at });
    while (woken < 20) await sleep(50);
    const latest = Math.max(...lateness);

    await runs.close();
    [lateness, woken] = [undefined, 0];
    await storeSleepers(inner, graph, "burst", BURST, Date.now() + 1000);
    await sleep(1000);
    const start = performance.now();
    runs.work({ concurrency: CONCURRENCY });
    while (woken < BURST) await sleep(20);
    const burst = performance.now() - start;
    await runs.close();
    return { idle, latest, peak, burst };
  });

/** Both in one process, where the code that they share is equally warm. */
export function measureTurns(where, seconds) {
  const input = { messages: { role: "user", content: "Hello" } };
  const measure = (store) => {
    const runs = durable(oneReply(), { store });
    const turns = [
      (threadId) => runs.start(input, { threadId }),
      async (threadId) => runs.outcome(await runs.thread(threadId).send(input)),
    ];
    let threads = 0;
    const taskOf = (turn) => ({
      prepare: () => `thread ${threads++}`,
      async run(threadId) {
        for (let left = TURNS; left > 1; left--) await turn(threadId);
        return turn(threadId);
      },
      check: ({ state }) => assert.equal(state.messages.length, 2 * TURNS),
    });
    return inRounds(turns.map(taskOf), (task) => time(task, seconds));
  };
  return where === "SQLite" ? onSqlite(measure) : measure(memoryStore());
}

async function reportSleepers() {
  const { idle, latest, peak, burst } = await isolate(import.meta.url, "measureSleepers");
  const rows = [
    ["Heap that `work()` takes", verdict(bytes(idle.heap), idle.heap < SLEEPERS * 8)],
    [
      "Queries in 11 polls",
      verdict(`${idle.queries}, of ${figure(idle.each)} ms each`, idle.queries <= 11),
    ],
    [
      "The latest of 20 timers, at its next node",
      verdict(`${latest} ms late`, latest <= POLL + 20),
    ],
    [
      `${figure(BURST)} due at once`,
      verdict(`${figure(burst / 1000)} s, at most ${peak} at a time`, peak <= CONCURRENCY),
    ],
  ];
  const note = `${figure(SLEEPERS)} runs sleep in one SQLite file. \`pollInterval\` is ${POLL} ms and \`concurrency\` ${CONCURRENCY}.`;
  printTable(
    "Sleeping runs",
    note,
    rows.map(([Measure, Result]) => ({ Measure, Result })),
  );
}

async function reportTurns(seconds) {
  const rows = [];
  for (const where of ["memory", "SQLite"]) {
    const [start, send] = await isolate(import.meta.url, "measureTurns", where, seconds);
    const ratio = send.median / start.median;
    rows.push({
      Store: where,
      start: duration(start),
      send: duration(send),
      Ratio: verdict(times(ratio), ratio <= 1.5),
    });
  }
  printTable(
    "Turns",
    `A thread of ${TURNS} turns. Target: \`send\` and \`outcome\` in at most 1.5 times the time of \`start\`.`,
    rows,
  );
}

export async function report({ engines, workloads, seconds }) {
  if (!engines.includes("rxfabric")) return;
  if (workloads.includes("sleepers")) await reportSleepers();
  if (workloads.includes("send")) await reportTurns(seconds);
}
