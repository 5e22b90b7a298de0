import assert from "node:assert/strict";
import { bytes, figure, printTable, verdict } from "../harness/format.js";
import { LINEAR_FROM, growthRow } from "../harness/growth.js";
import { liveHeap } from "../harness/heap.js";
import { isolate } from "../harness/isolate.js";
import { time } from "../harness/time.js";

const MOST_GROWTH = 12;
const ENDLESS = { from: 10_000, to: 500_000, limit: 5e6 };

export const workloads = ["each", "each-into-list", "endless-each"];

export async function measure(workload, size, seconds) {
  const engine = await import("../engines/rxfabric.js");
  const keepsItems = workload === "each-into-list";
  const graph = engine.itemStream(size, { keepsItems });
  const check = ({ last, count, items }) =>
    assert.deepEqual([last, count, items.length], [size - 1, size, keepsItems ? size : 0]);
  return time({ run: () => engine.run(graph), check }, seconds);
}

/** Read inside a node, and the run is then cancelled. */
export async function weigh() {
  const engine = await import("../engines/rxfabric.js");
  const controller = new AbortController();
  const readings = [];
  const onItem = (item) => {
    if (item === ENDLESS.from || item === ENDLESS.to) readings.push(liveHeap());
    if (item === ENDLESS.to) controller.abort();
  };
  const run = engine.itemStream(Infinity, { onItem }).run({}, { signal: controller.signal });
  await assert.rejects(run, { code: "ABORTED" });
  return readings[1] - readings[0];
}

export async function report({ engines, workloads, seconds }) {
  if (!engines.includes("rxfabric")) return;
  const rows = [];
  for (const name of workloads.filter((name) => name !== "endless-each")) {
    const timeOf = (size) => isolate(import.meta.url, "measure", name, size, seconds);
    rows.push(
      await growthRow(name, { size: LINEAR_FROM, unit: "items", most: MOST_GROWTH }, timeOf),
    );
  }
  const note =
    "An async generator's items pass through `each` and two more nodes, which overwrite a field and " +
    `add to a sum, or also to a list. Target: ten times the items in at most ${MOST_GROWTH} times the time.`;
  if (rows.length > 0) printTable("Streaming", note, rows);
  if (!workloads.includes("endless-each")) return;

  const growth = await isolate(import.meta.url, "weigh");
  const row = {
    Workload: "endless-each",
    Measure: `growth from item ${figure(ENDLESS.from)} to item ${figure(ENDLESS.to)}`,
    Target: `under ${bytes(ENDLESS.limit)}`,
    Heap: verdict(bytes(growth), growth < ENDLESS.limit),
  };
  printTable("An endless stream", "The heap after a full garbage collection.", [row]);
}
