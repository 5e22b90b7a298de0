// A script that puts runs to sleep, says how much heap each has left behind, and closes nothing.
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { GraphBuilder, defineState } from "rxfabric";
import { durable } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";

const [path, count] = process.argv.slice(2);
const YEAR = 365 * 24 * 3_600_000;
const BATCH = 100;

const graph = new GraphBuilder(defineState({ text: z.string() }))
  .addNode("wait", async (_state, ctx) => {
    // An attempt that has read its signal is the kind that the process keeps in touch with.
    ctx.signal.throwIfAborted();
    await ctx.once("greet", () => "Hello");
    await Promise.race([ctx.sleep(YEAR), ctx.waitFor("paid")]);
  })
  .setEntryPoint("wait")
  .build({ name: "sleeper" });
const runs = durable(graph, { store: await sqliteStore(path, { synchronous: "normal" }) });

async function heapAfter(runCount) {
  for (let started = 0; started < runCount; started += BATCH) {
    await Promise.all(Array.from({ length: BATCH }, () => runs.start({})));
  }
  for (let round = 0; round < 4; round++) {
    await sleep(20);
    globalThis.gc();
  }
  return process.memoryUsage().heapUsed;
}

const before = await heapAfter(500);
const after = await heapAfter(Number(count));
console.log(JSON.stringify({ bytesEach: (after - before) / Number(count) }));
