import assert from "node:assert/strict";
import * as z from "zod";
import { importBuilt } from "../harness/build.js";
import { duration, printTable, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { time } from "../harness/time.js";

const DAY = 86_400_000;
const MOST_MILLISECONDS = 100;

const LANES = {
  think: "^ 29999ms r 1799ms r 2799ms |",
  approve: "34600ms (^?) .59999ms. |",
  remind: "94600ms (^?) .259199999ms. |",
};

export const workloads = ["three days"];

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** It hangs once, is refused once, and then answers. */
async function think(_state, { attempt }) {
  await sleep(attempt === 1 ? DAY : 800);
  if (attempt === 2) throw new Error("Too many requests");
  return { draft: "Refund 80" };
}

export async function measure(seconds) {
  const { GraphBuilder, defineState } = await importBuilt("dist/index.js");
  const { simulate } = await importBuilt("dist/testing.js");
  const graph = new GraphBuilder(defineState({ draft: z.string(), verdict: z.string() }))
    .addNode("think", think, {
      timeout: 30_000,
      retry: { count: 3, delay: (attempt) => 500 * 2 ** attempt },
    })
    .addNode("approve", async ({ draft }, ctx) => ({
      verdict: await ctx.interrupt(draft, { key: "approve" }),
    }))
    .addNode("remind", async (_state, ctx) => ctx.sleep(3 * DAY))
    .addEdge("think", "approve")
    .addEdge("approve", "remind")
    .setEntryPoint("think")
    .build();
  const onInterrupt = () => sleep(60_000).then(() => "yes");
  const run = async () =>
    assert.deepEqual((await simulate(graph, {}, { onInterrupt })).lanes, LANES);

  const start = performance.now();
  await run();
  const first = performance.now() - start;
  return { first, later: await time({ run, check() {} }, seconds) };
}

export async function report({ engines, seconds }) {
  if (!engines.includes("rxfabric")) return;
  const { first, later } = await isolate(import.meta.url, "measure", seconds);
  const row = {
    Workload: "three days",
    "First in a process": verdict(`${first.toFixed(0)} ms`, first < MOST_MILLISECONDS),
    Later: verdict(duration(later), later.median < MOST_MILLISECONDS),
  };
  const note =
    "`simulate` of async nodes with a 30 s timeout, two retries with backoff, a question and a sleep " +
    `of three days, with its lanes asserted. Target: under ${MOST_MILLISECONDS} ms.`;
  printTable("Simulation", note, [row]);
}
