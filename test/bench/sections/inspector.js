import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { withInspector } from "../harness/with-inspector.js";
import { importBuilt } from "../harness/build.js";
import { figure, printTable, verdict } from "../harness/format.js";

const RUNS = 100_000;
const STEPS = 10_000;
const FRAMES = 120;
const ROUNDS = 3;

export const workloads = ["inspector"];

/** Many copies of a short run, and then a long one for each round. */
async function fill(path) {
  const { durable } = await importBuilt("dist/durable.js");
  const { sqliteStore } = await importBuilt("dist/sqlite.js");
  const { default: graph } = await import("../engines/inspected-loop.js");
  const store = await sqliteStore(path);
  const runs = durable(graph, { store });
  await runs.start({ steps: 2 }, { runId: "short" });
  const [record, entries] = [await store.get("short"), await store.read("short", 0)];
  for (let copy = 1; copy < RUNS; copy++) {
    await store.create({ ...record, runId: `short-${copy}` }, entries);
  }
  for (let round = 0; round < ROUNDS; round++) {
    await runs.start({ steps: STEPS }, { runId: `long-${round}` });
  }
  await store.close();
}

/** Milliseconds from asking for the page to the frame that has the selector's match. */
async function timeToShow(page, url, selector) {
  await page.goto("about:blank");
  await page.goto(url, { waitUntil: "commit" });
  const shown = (selector) => document.querySelector(selector) && performance.now();
  return (await page.waitForFunction(shown, selector)).jsonValue();
}

/** Runs in the page: drags the slider from end to end, a move in each frame. */
async function scrub(frames) {
  const slider = document.querySelector("[type=range]");
  const start = performance.now();
  for (let frame = 1; frame <= frames; frame++) {
    slider.value = Math.round((slider.max * frame) / frames);
    slider.dispatchEvent(new Event("input", { bubbles: true }));
    await new Promise(requestAnimationFrame);
  }
  return (frames * 1000) / (performance.now() - start);
}

async function measure(page, url) {
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    const list = await timeToShow(page, url, "nav li");
    const run = await timeToShow(page, `${url}#run=long-${round}`, ".rxf-step");
    const rate = await page.evaluate(scrub, FRAMES);
    await page.locator("#details [aria-busy=false]").waitFor();
    const count = await page.locator("#details [data-field=count] dd").last().textContent();
    assert.equal(count, String(STEPS));
    rounds.push({ list, run, rate });
  }
  return (name) => rounds.map((each) => each[name]).sort((a, b) => a - b)[(ROUNDS - 1) / 2];
}

export async function report({ engines }) {
  if (!engines.includes("rxfabric")) return;
  const folder = mkdtempSync(join(tmpdir(), "rxfabric-bench-"));
  try {
    const path = join(folder, "runs.db");
    await fill(path);
    const module = join(import.meta.dirname, "../engines/inspected-loop.js");
    const median = await withInspector([module, "--store", path], measure);
    const [list, run, rate] = ["list", "run", "rate"].map(median);
    const row = {
      Workload: "inspector",
      "List of 100,000 runs": verdict(`${figure(list)} ms`, list < 1000),
      "Run of 10,000 steps": verdict(`${figure(run)} ms`, run < 1000),
      Scrubbing: verdict(`${figure(rate)} frames a second`, rate >= 30),
    };
    const note =
      "From asking for the page until it shows, in Chromium with no GPU, on SQLite. Each round opens a " +
      "run that the server has not read yet. Targets: a second each, and 30 frames a second.";
    printTable("Inspector", note, [row]);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
