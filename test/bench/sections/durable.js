import { copyFileSync, mkdtempSync, readdirSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { checkCount, checkReplies } from "../expected.js";
import { bytes, duration, figure, printTable, times, verdict } from "../harness/format.js";
import { GROWTH_NOTE, LINEAR_FROM, growthRow } from "../harness/growth.js";
import { isolate } from "../harness/isolate.js";
import { time } from "../harness/time.js";

const MESSAGES = 1000;
const SYNCHRONOUS = "normal";
const LEAST_SPEEDUP = 20;
const MOST_BYTES = { chat: 1e6, thread: 3e6 };

const CONTENDERS = [
  { name: "rxfabric", engine: "rxfabric" },
  { name: "langgraph", engine: "langgraph", leastSpeedup: LEAST_SPEEDUP },
  { name: "langgraph, delta channel", engine: "langgraph", delta: true },
];

const REPLAYS = {
  "replay-loop": { size: LINEAR_FROM, unit: "steps", shape: "pausingLoop", check: checkCount },
  "replay-chat": {
    size: LINEAR_FROM,
    unit: "steps",
    shape: "pausingChat",
    check: checkReplies,
  },
};

export const workloads = ["chat", "thread", ...Object.keys(REPLAYS)];

/** Opens a graph on a new file, or on a copy of the file `from`. */
async function open(engine, { from, ...graph }) {
  const { onSqlite } = await import(`../engines/${engine}-durable.js`);
  const path = join(mkdtempSync(join(tmpdir(), "rxfabric-bench-")), "runs.db");
  if (from) copyFileSync(from, path);
  return { path, ...(await onSqlite(path, { ...graph, synchronous: SYNCHRONOUS })) };
}

/** Closes and removes a store. Gives its size, with any file that SQLite left beside it. */
async function discard({ path, close }) {
  await close();
  const folder = dirname(path);
  const sizes = readdirSync(folder).map((name) => statSync(join(folder, name)).size);
  rmSync(folder, { recursive: true });
  return sizes.reduce((total, size) => total + size);
}

export async function measureChat({ engine, delta }, seconds) {
  let size;
  const task = {
    prepare: () => open(engine, { shape: "chat", size: MESSAGES, delta }),
    run: (opened) => opened.run(),
    async check(state, opened) {
      size = await discard(opened);
      checkReplies(state, MESSAGES);
    },
  };
  const timing = await time(task, seconds);
  return { ...timing, size };
}

export async function measureChatInMemory(seconds) {
  const { inMemory } = await import("../engines/rxfabric-durable.js");
  const task = {
    prepare: () => inMemory({ shape: "chat", size: MESSAGES }),
    run: (opened) => opened.run(),
    check: (state) => checkReplies(state, MESSAGES),
  };
  return time(task, seconds);
}

export async function measureThread() {
  const opened = await open("rxfabric", { shape: "oneReply" });
  const start = performance.now();
  let state;
  for (let turn = 0; turn < MESSAGES; turn++) state = await opened.run({ threadId: "thread" });
  const ms = performance.now() - start;
  const size = await discard(opened);
  checkReplies(state, MESSAGES);
  return { ms, size };
}

/** Stores a run that paused after `size` steps. */
export async function storePausedRun(workload, size) {
  const { path, runs, close } = await open("rxfabric", { shape: REPLAYS[workload].shape, size });
  const { runId, interrupts } = await runs.start({});
  await close();
  return { path, runId, questionId: interrupts[0].id };
}

/** Each sample resumes its own copy of the paused run. */
export async function measureReplay(workload, size, { path, runId, questionId }, seconds) {
  const { shape, check } = REPLAYS[workload];
  const task = {
    prepare: () => open("rxfabric", { shape, size, from: path }),
    run: ({ runs }) => runs.resume(runId, { answers: { [questionId]: "yes" } }),
    async check({ state }, opened) {
      await discard(opened);
      check(state, size);
    },
  };
  return time(task, seconds);
}

/** For a build that may not be able to read what another has stored. */
export async function measureOwnReplay(workload, size, seconds) {
  const paused = await storePausedRun(workload, size);
  const timing = await measureReplay(workload, size, paused, seconds);
  rmSync(dirname(paused.path), { recursive: true });
  return timing;
}

async function reportChat(engines, seconds) {
  const rows = [];
  let ours;
  for (const contender of CONTENDERS.filter(({ engine }) => engines.includes(engine))) {
    const result = await isolate(import.meta.url, "measureChat", contender, seconds);
    const { name, leastSpeedup } = contender;
    const row = {
      Workload: "chat",
      Engine: name,
      Time: duration(result),
      File: bytes(result.size),
    };
    if (name === "rxfabric") {
      ours = result;
      row.File = verdict(row.File, result.size < MOST_BYTES.chat);
    } else if (ours) {
      const speedup = result.median / ours.median;
      const text = times(speedup);
      row["rxfabric against it"] = leastSpeedup ? verdict(text, speedup >= leastSpeedup) : text;
    }
    rows.push(row);
  }
  const note =
    `One run of ${figure(MESSAGES)} messages, at \`synchronous = ${SYNCHRONOUS}\`. Targets: ` +
    `${LEAST_SPEEDUP} times as fast as langgraph, and under ${bytes(MOST_BYTES.chat)} once closed.`;
  printTable("A chat on SQLite", note, rows);
}

async function reportThread() {
  const { ms, size } = await isolate(import.meta.url, "measureThread");
  const note =
    `${figure(MESSAGES)} runs of one message each, timed once. ` +
    `Target: under ${bytes(MOST_BYTES.thread)} once closed.`;
  const File = verdict(bytes(size), size < MOST_BYTES.thread);
  printTable("A thread on SQLite", note, [{ Workload: "thread", Time: `${figure(ms)} ms`, File }]);
}

async function reportReplays(workloads, seconds) {
  const rows = [];
  for (const name of workloads.filter((name) => name in REPLAYS)) {
    // Storing a long run takes far longer than resuming it, so the rounds share one.
    const paused = {};
    const timeOf = async (size) => {
      paused[size] ??= await isolate(import.meta.url, "storePausedRun", name, size);
      return isolate(import.meta.url, "measureReplay", name, size, paused[size], seconds);
    };
    rows.push(await growthRow(name, REPLAYS[name], timeOf));
    for (const { path } of Object.values(paused)) rmSync(dirname(path), { recursive: true });
  }
  printTable("Replay from SQLite", `The time to resume a paused run. ${GROWTH_NOTE}`, rows);
}

export async function report({ engines, workloads, seconds }) {
  if (workloads.includes("chat")) await reportChat(engines, seconds);
  if (!engines.includes("rxfabric")) return;
  if (workloads.includes("thread")) await reportThread();
  await reportReplays(workloads, seconds);
}
