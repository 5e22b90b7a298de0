import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { checkCount, range } from "../expected.js";
import { duration, printTable, times, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { inRounds, time } from "../harness/time.js";

const STEPS = 20;
const TOGETHER = 50;
const MOST_SLOWDOWN = 2;
const SETTINGS = ["normal", "full"];

export const workloads = ["flush-together", "flush-alone"];

export async function measure({ engine, synchronous, runs }, seconds) {
  const { onSqlite } = await import(`../engines/${engine}-durable.js`);
  const folder = mkdtempSync(join(tmpdir(), "rxfabric-bench-"));
  const opened = await onSqlite(join(folder, "runs.db"), {
    shape: "loop",
    size: STEPS,
    synchronous,
  });
  const task = {
    run: () => Promise.all(range(runs).map(() => opened.run())),
    check: (states) => states.forEach((state) => checkCount(state, STEPS)),
  };
  const timing = await time(task, seconds);
  await opened.close();
  rmSync(folder, { recursive: true });
  return timing;
}

/** A row for each engine. The rounds alternate between engines and settings. */
async function rowsOf(workload, engines, runs, seconds) {
  const subjects = engines.flatMap((engine) =>
    SETTINGS.map((synchronous) => ({ engine, synchronous, runs })),
  );
  const timings = await inRounds(subjects, (subject) =>
    isolate(import.meta.url, "measure", subject, seconds),
  );
  return engines.map((engine, at) => {
    const [normal, full] = timings.slice(at * SETTINGS.length);
    const slowdown = full.median / normal.median;
    const text = times(slowdown);
    return {
      Workload: workload,
      Engine: engine,
      normal: duration(normal),
      full: duration(full),
      "full against normal": runs > 1 ? verdict(text, slowdown <= MOST_SLOWDOWN) : text,
    };
  });
}

export async function report({ engines, workloads, seconds }) {
  const rows = [];
  if (workloads.includes("flush-together") && engines.includes("rxfabric")) {
    rows.push(...(await rowsOf("flush-together", ["rxfabric"], TOGETHER, seconds)));
  }
  if (workloads.includes("flush-alone")) {
    const durable = ["rxfabric", "langgraph"].filter((engine) => engines.includes(engine));
    rows.push(...(await rowsOf("flush-alone", durable, 1, seconds)));
  }
  const note =
    `${TOGETHER} runs at once, and one alone, of ${STEPS} steps each, at both settings of ` +
    `\`synchronous\`. Target for the ${TOGETHER}: \`full\` in at most ${MOST_SLOWDOWN} times the time. ` +
    "The files are in the temporary folder, whose disk decides what a flush costs.";
  printTable("Flushes on SQLite", note, rows);
}
