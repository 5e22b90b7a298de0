import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import {
  Order,
  RUNS,
  durable,
  openStore,
  orders,
  repeatMany,
  withPlaces,
} from "../engines/rxfabric-fleet.js";
import { importBuilt } from "../harness/build.js";
import { figure, printTable, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";

const { END, GraphBuilder } = await importBuilt("dist/index.js");

const MOST_DELAY = 100;
const QUIET = 2000;

export const workloads = ["retention-sqlite", "retention-postgres"];

export async function fill(place) {
  const store = await openStore(place);
  const runs = durable(orders, { store });
  await repeatMany(RUNS, () => runs.start({}));
  await store.close();
  return RUNS;
}

async function untilDeleted(store) {
  while ((await store.list({ graph: "orders", limit: 1 })).length > 0) await sleep(100);
}

/** Gives the seconds that it took. */
async function deleteOld(store) {
  const runs = durable(orders, { store, retain: { done: 0 } });
  const start = performance.now();
  runs.work();
  await untilDeleted(store);
  await runs.close();
  return (performance.now() - start) / 1000;
}

/** The longest time from one commit to the next, of a run that loops until `during` is over. */
async function longestDelay(store, during) {
  let isOver = false;
  let last;
  let longest = 0;
  let commits = 0;
  async function append(...args) {
    const answer = await store.append(...args);
    longest = Math.max(longest, performance.now() - (last ?? Infinity));
    last = performance.now();
    commits++;
    return answer;
  }
  const loop = new GraphBuilder(Order)
    .addNode("step", () => sleep(1))
    .addConditionEdge("step", () => (isOver ? END : "step"), { possibleTargets: ["step", END] })
    .setEntryPoint("step")
    .build({ name: "loop", maxTurns: Infinity });
  const outcome = durable(loop, { store: { ...store, append } }).start({});
  while (commits < 20) await sleep(10);
  longest = 0;
  const result = await during();
  isOver = true;
  assert.equal((await outcome).status, "done");
  return { longest, result };
}

export async function deleteAlone(place) {
  const store = await openStore(place);
  const seconds = await deleteOld(store);
  await store.close();
  return seconds;
}

export async function measure(place, isSameProcess) {
  const store = await openStore(place);
  const quiet = await longestDelay(store, () => sleep(QUIET));
  const busy = await longestDelay(store, () =>
    isSameProcess ? deleteOld(store) : isolate(import.meta.url, "deleteAlone", place),
  );
  await store.close();
  return { quiet: quiet.longest, busy: busy.longest, seconds: busy.result };
}

async function rowOf(workload, place, isSameProcess) {
  await isolate(import.meta.url, "fill", place);
  const { quiet, busy, seconds } = await isolate(import.meta.url, "measure", place, isSameProcess);
  return {
    Workload: workload,
    "Deleted by": isSameProcess ? "the same process" : "another process",
    "All gone in": `${figure(seconds)} s`,
    "Longest commit before": `${figure(quiet)} ms`,
    "Longest meanwhile": verdict(`${figure(busy)} ms`, busy <= MOST_DELAY),
  };
}

export async function report({ engines, workloads }) {
  if (!engines.includes("rxfabric")) return;
  const rows = [];
  for (const workload of workloads) {
    await withPlaces(workload.split("-")[1], async (newPlace) => {
      for (const isSameProcess of [true, false])
        rows.push(await rowOf(workload, newPlace(), isSameProcess));
    });
  }
  const note =
    `\`retain\` deletes ${figure(RUNS)} runs while another run commits step after step. ` +
    `Target: at most ${MOST_DELAY} ms from one of its commits to the next.`;
  printTable("Deleting old runs", note, rows);
}
