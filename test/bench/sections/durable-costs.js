import assert from "node:assert/strict";
import { checkCount, checkReplies, range } from "../expected.js";
import { importBuilt } from "../harness/build.js";
import { bytes, duration, figure, printTable, times, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { inRounds, time } from "../harness/time.js";

const MOST_GROWTH = 12;
const EFFECTS = { laps: 500, bytes: 50_000, mostGrowth: 2.5e6 };

async function load() {
  const parts = await Promise.all([
    importBuilt("dist/index.js"),
    importBuilt("dist/durable.js"),
    importBuilt("dist/sqlite.js"),
  ]);
  return Object.assign({ graphs: await import("../engines/rxfabric.js") }, ...parts);
}

function liveHeap() {
  assert(globalThis.gc, "Under a profiler, this section needs node --expose-gc.");
  globalThis.gc();
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** Each sample is a new `durable()`, which remembers nothing of the thread. */
async function onLongThread(turns, seconds, call) {
  const { durable, memoryStore, graphs } = await load();
  const store = memoryStore();
  const prepare = () => durable(graphs.oneReply(), { store });
  const runs = prepare();
  for (const turn of range(turns)) await runs.start({}, { runId: `${turn}`, threadId: "chat" });
  return time({ prepare, ...call(runs) }, seconds);
}

const GROWTHS = {
  "first-turn": {
    size: 500,
    unit: "turns",
    measure: (turns, seconds) =>
      onLongThread(turns, seconds, (writer) => ({
        run: (runs) => runs.start({}, { threadId: "chat" }),
        async check({ state, runId }) {
          checkReplies(state, turns + 1);
          await writer.thread("chat").rewind(runId);
        },
      })),
  },
  "first-get": {
    size: 500,
    unit: "turns",
    measure: (turns, seconds) =>
      onLongThread(turns, seconds, () => ({
        run: (runs) => runs.get(`${turns - 1}`),
        check: ({ state }) => checkReplies(state, turns),
      })),
  },
  "failing-fan-out": {
    size: 1500,
    unit: "items",
    async measure(width, seconds) {
      const { GraphBuilder, START, defineState, durable, memoryStore, send, sum } = await load();
      const fails = () => Promise.reject(new Error("The service is down."));
      const graph = new GraphBuilder(defineState({ count: sum() }))
        .addNode("work", fails, { onError: () => ({ count: 1 }) })
        .addConditionEdge(START, () => range(width).map(() => send("work", {})), {
          possibleTargets: ["work"],
        })
        .build({ maxTurns: Infinity });
      const task = {
        prepare: () => durable(graph, { store: memoryStore() }),
        run: (runs) => runs.start({}),
        check: ({ state }) => checkCount(state, width),
      };
      return time(task, seconds);
    },
  },
};

export const measureGrowth = (workload, ...args) => GROWTHS[workload].measure(...args);

/** The heap that the result of `history()` holds, with its last state read. */
export async function weighHistory(steps) {
  const { durable, memoryStore, graphs } = await load();
  const runs = durable(graphs.chat(steps), { store: memoryStore() });
  const { runId } = await runs.start({});
  const kept = [];
  const readings = [];
  // The first five warm the code up, which takes heap too.
  for (const copy of range(10)) {
    kept.push(await runs.history(runId));
    checkReplies(kept[copy].at(-1).state, steps);
    readings.push(liveHeap());
  }
  return (readings[9] - readings[4]) / (kept.length - 5);
}

/** On SQLite, whose pages are outside the heap. */
export async function weighEffects() {
  const { END, GraphBuilder, defineState, durable, sqliteStore, sum } = await load();
  const readings = [];
  async function lap({ count }, { once }) {
    if (count === 10 || count === EFFECTS.laps - 1) readings.push(liveHeap());
    await once("fetch", () => Buffer.alloc(EFFECTS.bytes, `${count} `).toString());
    return { count: 1 };
  }
  const graph = new GraphBuilder(defineState({ count: sum() }))
    .addNode("lap", lap)
    .addConditionEdge("lap", ({ count }) => (count < EFFECTS.laps ? "lap" : END), {
      possibleTargets: ["lap", END],
    })
    .setEntryPoint("lap")
    .build({ maxTurns: Infinity });
  const store = await sqliteStore(":memory:");
  checkCount((await durable(graph, { store }).start({})).state, EFFECTS.laps);
  await store.close();
  return readings[1] - readings[0];
}

export const workloads = [...Object.keys(GROWTHS), "history", "effects"];

const growthRow = (Workload, size, unit, [Small, Large], growth) => ({
  Workload,
  Sizes: `${figure(size)} and ${figure(size * 10)} ${unit}`,
  Small,
  Large,
  Growth: verdict(times(growth), growth <= MOST_GROWTH),
});

export async function report({ engines, workloads, seconds }) {
  if (!engines.includes("rxfabric")) return;
  const call = (...args) => isolate(import.meta.url, ...args);
  const rows = [];
  for (const name of workloads.filter((name) => name in GROWTHS)) {
    const { size, unit } = GROWTHS[name];
    const both = await inRounds([size, size * 10], (size) =>
      call("measureGrowth", name, size, seconds),
    );
    rows.push(growthRow(name, size, unit, both.map(duration), both[1].median / both[0].median));
  }
  if (workloads.includes("history")) {
    const both = [await call("weighHistory", 500), await call("weighHistory", 5000)];
    rows.push(growthRow("history", 500, "steps", both.map(bytes), both[1] / both[0]));
  }
  if (workloads.includes("effects")) {
    const growth = await call("weighEffects");
    rows.push({
      Workload: "effects",
      Sizes: `${figure(EFFECTS.laps)} results of ${bytes(EFFECTS.bytes)}`,
      Growth: verdict(bytes(growth), growth < EFFECTS.mostGrowth),
    });
  }
  const note =
    `Targets: ten times the size costs at most ${MOST_GROWTH} times the time or heap, and the ` +
    `effects of finished steps add less than ${bytes(EFFECTS.mostGrowth)} to the heap.`;
  printTable("What a durable run costs as it grows", note, rows);
}
