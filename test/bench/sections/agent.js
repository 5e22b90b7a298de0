import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { CALLS, TOKENS } from "../engines/agent-turn.js";
import { duration, figure, printTable, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { inRounds, time } from "../harness/time.js";

export const workloads = ["agent-turn"];

/** By column: the engine, and the export of its file `engines/<engine>-agent.js`. */
const TURNS = {
  rxfabric: ["rxfabric", "watchedTurn"],
  "Its calls of the SDK": ["rxfabric", "sdkTurn"],
  "Model and tools alone": ["rxfabric", "bareTurn"],
  streamText: ["rxfabric", "streamTextTurn"],
  langgraph: ["langgraph", "watchedTurn"],
};

const expected = {
  tokens: TOKENS.length,
  text: TOKENS.join(""),
  results: CALLS.map(({ args }) => `row ${args.at}`),
};

async function taskOf(column) {
  const [engine, name] = TURNS[column];
  const run = (await import(`../engines/${engine}-agent.js`))[name];
  return { run, check: (seen) => assert.deepEqual(seen, expected) };
}

export async function measure(columns, seconds) {
  const tasks = await Promise.all(columns.map(taskOf));
  return new AsyncLocalStorage().run({}, () => inRounds(tasks, (task) => time(task, seconds)));
}

/** One round of rxfabric's part in that. */
export async function measureAlone(seconds) {
  const task = await taskOf("rxfabric");
  return new AsyncLocalStorage().run({}, () => time(task, seconds));
}

export async function report({ engines, seconds }) {
  const columns = Object.keys(TURNS).filter((column) => engines.includes(TURNS[column][0]));
  if (columns.length === 0) return;
  const timings = await isolate(import.meta.url, "measure", columns, seconds);
  const row = {
    Workload: "agent-turn",
    ...Object.fromEntries(columns.map((column, at) => [column, duration(timings[at])])),
  };
  if (columns.length === Object.keys(TURNS).length) {
    const [ours, sdk, , , theirs] = timings.map(({ median }) => median);
    const share = (ours - sdk) / theirs;
    row["Added, of langgraph's turn"] = verdict(`${figure(share * 100)}%`, share <= 1 / 3);
  }
  const note =
    `${CALLS.length} tool calls and ${figure(TOKENS.length)} watched tokens on mock models, all in one ` +
    "process with AsyncLocalStorage in use. Added is what rxfabric takes beyond its calls of " +
    "the SDK. Target: at most a third.";
  printTable("An agent's turn", note, [row]);
}
