import assert from "node:assert/strict";
import {
  RUNS,
  durable,
  openStore,
  orders,
  repeatMany,
  withPlaces,
} from "../engines/rxfabric-fleet.js";
import { duration, figure, printTable, times, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { inRounds, time } from "../harness/time.js";

const LOCKS = 10;
const MOST_SLOWDOWN = 1.5;
const MEASURES = { look: "Find the one due run", run: "A free run, from `submit` to its outcome" };

export const workloads = ["locks-sqlite", "locks-postgres"];

/** Paused runs hold all the locks, and the others wait behind them. */
export async function fill(place, waiting) {
  const store = await openStore(place);
  const runs = durable(orders, { store, background: false });
  await repeatMany(LOCKS, (at) => runs.start({ asks: true }, { lock: `held ${at}` }));
  await repeatMany(waiting, (at) => runs.submit({}, { lock: `held ${at % LOCKS}` }));
  await runs.close();
  await store.close();
  return waiting;
}

export async function measure(place, what, seconds) {
  const store = await openStore(place);
  const client = durable(orders, { store, background: false });
  const worker = durable(orders, { store });
  const submit = () => client.submit({}, { lock: "free" });
  const first = await submit();
  const tasks = {
    look: {
      run: () =>
        store.due({ graph: "orders", versions: [], recover: true, limit: 100, now: Date.now() }),
      check: (due) =>
        assert.deepEqual(
          due.map(({ runId }) => runId),
          [first],
        ),
    },
    run: {
      run: async () => client.outcome(await submit()),
      check: ({ state }) => assert.equal(state.note, "shipped"),
    },
  };
  if (what === "run") worker.work();
  const timing = await time(tasks[what], seconds);
  await client.cancel(first);
  await Promise.all([worker.close(), client.close()]);
  await store.close();
  return timing;
}

async function rowsOf(workload, newPlace, seconds) {
  const places = [newPlace(), newPlace()];
  await isolate(import.meta.url, "fill", places[0], 0);
  await isolate(import.meta.url, "fill", places[1], RUNS);
  const rows = [];
  for (const [what, title] of Object.entries(MEASURES)) {
    const [none, many] = await inRounds(places, (place) =>
      isolate(import.meta.url, "measure", place, what, seconds),
    );
    const slowdown = many.median / none.median;
    rows.push({
      Workload: workload,
      Measure: title,
      "None waiting": duration(none),
      [`${figure(RUNS)} waiting`]: duration(many),
      Slowdown: verdict(times(slowdown), slowdown <= MOST_SLOWDOWN),
    });
  }
  return rows;
}

export async function report({ engines, workloads, seconds }) {
  if (!engines.includes("rxfabric")) return;
  const rows = [];
  for (const workload of workloads) {
    const kind = workload.split("-")[1];
    rows.push(...(await withPlaces(kind, (newPlace) => rowsOf(workload, newPlace, seconds))));
  }
  const note = `Runs wait behind ${LOCKS} locks. Target: a run whose lock is free takes at most ${MOST_SLOWDOWN} times as long as with none waiting.`;
  printTable("Runs behind locks", note, rows);
}
