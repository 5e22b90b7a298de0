import { REPOSITORY } from "../harness/build.js";
import { duration, figure, printTable, times, verdict } from "../harness/format.js";
import { LINEAR_FROM } from "../harness/growth.js";
import { startOn } from "../harness/isolate.js";
import { summaryOf } from "../harness/time.js";
import * as live from "./live.js";
import * as overhead from "./overhead.js";
import * as real from "./real.js";
import * as scaling from "./scaling.js";

const MOST_SLOWDOWN = 1.2;
/** A round is this share of `--seconds`. Its process is warm already, and the builds alternate sooner. */
const ROUND = 1 / 10;
const ROUNDS = 11;

const section = (name) => new URL(`./${name}.js`, import.meta.url).href;

/** Each `call` names a measuring function of another section, and its arguments before the seconds. */
const CASES = [
  ...real.workloads.map((workload) => ({
    workload,
    what: "as under Real work",
    call: [section("real"), "measureAlone", workload],
  })),
  ...overhead.workloads.map((workload) => ({
    workload,
    what: "as under Overhead",
    call: [section("overhead"), "measure", "rxfabric", workload],
  })),
  // The scaling section checks that ten times the size takes about ten times as long.
  ...Object.entries(scaling.WORKLOADS).map(([workload, { size, unit }]) => ({
    workload,
    what: `${figure(size)} ${unit}`,
    call: [section("scaling"), "measure", workload, size],
  })),
  ...["each", "each-into-list"].map((workload) => ({
    workload,
    what: `${figure(LINEAR_FROM)} items`,
    call: [section("streaming"), "measure", workload, LINEAR_FROM],
  })),
  { workload: "agent-turn", what: "watched", call: [section("agent"), "measureAlone"] },
  {
    workload: "durable-chat",
    what: "in memory",
    call: [section("durable"), "measureChatInMemory"],
  },
  {
    workload: "durable-chat",
    what: "on SQLite, both at synchronous = normal",
    call: [section("durable"), "measureChat", { engine: "rxfabric" }],
  },
  ...["replay-loop", "replay-chat"].map((workload) => ({
    workload,
    what: `${figure(LINEAR_FROM)} steps`,
    call: [section("durable"), "measureOwnReplay", workload, LINEAR_FROM],
  })),
  ...live.CASES.map((size) => ({
    workload: "token-to-watcher",
    what: `after ${figure(size.messages)} messages, to ${figure(size.watchers)}`,
    call: [section("live"), "measure", size],
  })),
];

export const workloads = [...new Set(CASES.map(({ workload }) => workload))];

/**
 * Times a case in a process for each checkout, after a round of full length to warm each up. The
 * machine's speed can jump within seconds, so each round gives a ratio of its own.
 */
async function compare(checkouts, call, seconds) {
  const children = checkouts.map(startOn);
  try {
    for (const child of children) await child.call(...call, seconds);
    const rounds = [];
    while (rounds.length < ROUNDS) {
      const before = await children[0].call(...call, seconds * ROUND);
      const now = await children[1].call(...call, seconds * ROUND);
      rounds.push({ before: before.median, now: now.median });
    }
    return {
      before: summaryOf(rounds.map(({ before }) => before)),
      now: summaryOf(rounds.map(({ now }) => now)),
      ratio: summaryOf(rounds.map(({ before, now }) => now / before)).median,
    };
  } finally {
    await Promise.all(children.map((child) => child.stop()));
  }
}

export async function report({ engines, workloads, seconds, baseline }) {
  if (!baseline || !engines.includes("rxfabric")) return;
  const rows = [];
  for (const { workload, what, call } of CASES) {
    if (!workloads.includes(workload)) continue;
    const { before, now, ratio } = await compare([baseline.checkout, REPOSITORY], call, seconds);
    rows.push({
      Workload: workload,
      Case: what,
      Baseline: duration(before),
      "This build": duration(now),
      "Time over the baseline's": verdict(times(ratio), ratio <= MOST_SLOWDOWN),
    });
  }
  const note =
    "The two builds take turns, and the middle ratio of their rounds counts. Target: at most a fifth slower.";
  printTable(`Against ${baseline.name}`, note, rows);
}
