import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Subject, lastValueFrom, tap } from "rxjs";
import * as z from "zod";
import { importBuilt } from "../harness/build.js";
import { figure, printTable, verdict } from "../harness/format.js";
import { liveHeap } from "../harness/heap.js";
import { isolate } from "../harness/isolate.js";

const INPUTS = { "pipeline-small": 10_000, pipeline: 100_000 };
const INPUTS_PER_KEY = 10;
const IN_FLIGHT = 100;
const SAMPLES = 10;
/** Megabytes by which the heap may grow after the second sample, when the code is warm. */
const MOST_GROWTH = 4;

export const workloads = Object.keys(INPUTS);

export async function measure(inputs) {
  const { GraphBuilder, defineState, sum } = await importBuilt("dist/index.js");
  const { durable } = await importBuilt("dist/durable.js");
  const { sqliteStore } = await importBuilt("dist/sqlite.js");
  const graph = new GraphBuilder(defineState({ key: z.string(), round: z.number(), count: sum() }))
    .addNode("count", () => ({ count: 1 }))
    .setEntryPoint("count")
    .build({ name: "counts" });
  const folder = mkdtempSync(join(tmpdir(), "rxfabric-bench-"));
  const store = await sqliteStore(join(folder, "runs.db"));
  const runs = durable(graph, { store });

  const keys = inputs / INPUTS_PER_KEY;
  const source$ = new Subject();
  const heaps = [];
  let sent = 0;
  let received = 0;
  const send = () => {
    if (sent === inputs) return source$.complete();
    const at = sent++;
    source$.next({ key: `key-${at % keys}`, round: 1 + Math.floor(at / keys) });
  };
  const receive = ({ state }) => {
    assert.equal(state.count, state.round);
    if (++received % (inputs / SAMPLES) === 0) heaps.push(liveHeap() / 2 ** 20);
    send();
  };
  try {
    const start = performance.now();
    const counted$ = source$.pipe(runs.operator({ threadId: ({ key }) => key }), tap(receive));
    const end = lastValueFrom(counted$);
    while (sent < IN_FLIGHT) send();
    await end;
    assert.equal(received, inputs);
    return { seconds: (performance.now() - start) / 1000, heaps };
  } finally {
    await runs.close();
    await store.close();
    rmSync(folder, { recursive: true });
  }
}

export async function report({ engines, workloads }) {
  if (!engines.includes("rxfabric")) return;
  const rows = [];
  for (const workload of workloads) {
    const inputs = INPUTS[workload];
    const { seconds, heaps } = await isolate(import.meta.url, "measure", inputs);
    const [, ...warm] = heaps;
    const most = Math.max(...warm);
    rows.push({
      Workload: workload,
      Inputs: figure(inputs),
      Keys: figure(inputs / INPUTS_PER_KEY),
      "Inputs a second": figure(inputs / seconds),
      "Heap after a fifth": `${figure(warm[0])} MB`,
      "Most later": verdict(`${figure(most)} MB`, most - warm[0] <= MOST_GROWTH),
    });
  }
  const note =
    `\`runs.operator\` on SQLite. Its source keeps ${IN_FLIGHT} inputs in flight. ` +
    `Target: the heap grows by at most ${MOST_GROWTH} MB.`;
  printTable("A keyed pipeline", note, rows);
}
