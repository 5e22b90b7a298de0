import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { chatOf, checkReplies, range, reply, tableOf } from "../expected.js";
import { duration, printTable, times, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { inRounds, time, timeAfterCollection } from "../harness/time.js";
import * as overhead from "./overhead.js";

const [ROWS, EDITS] = [5000, 20];
const [TOKENS, TOKEN] = [2000, "word "];
const SUBGRAPHS = 100;
const MESSAGES = 1000;
const POSTED_MESSAGES = 200;
/** Each turn makes a thread longer, so a new one takes its place after this many. */
const TURNS_PER_THREAD = 10;

const replies = (count) => range(count).map(reply);

/** Each makes a task from the file `engines/<engine>-real.js`. */
const TASKS = {
  rows({ editRows }) {
    const [rows, run] = [tableOf(ROWS), editRows(EDITS)];
    const expected = JSON.stringify(rows.map((row) => ({ ...row, done: row.id < EDITS })));
    return {
      run: () => run(rows),
      check: (state) => assert.equal(JSON.stringify(state.rows), expected),
    };
  },

  "live-tokens"({ watchTokens }) {
    const [messages, run] = [replies(MESSAGES), watchTokens(TOKENS, TOKEN)];
    return { run: () => run(messages), check: (text) => assert.equal(text, TOKEN.repeat(TOKENS)) };
  },

  /** A server that keeps nothing: each run is given the whole chat, freshly parsed. */
  request({ answerRequest }) {
    const [body, run] = [JSON.stringify({ messages: chatOf(POSTED_MESSAGES) }), answerRequest()];
    return {
      prepare: () => JSON.parse(body),
      run,
      check(state) {
        checkReplies(state, POSTED_MESSAGES + 1);
        assert.equal(state.topic, reply(POSTED_MESSAGES - 1).content);
      },
    };
  },

  subgraphs: ({ fanOutSubgraphs }) => ({
    run: fanOutSubgraphs(SUBGRAPHS),
    check: (state) => checkReplies(state, SUBGRAPHS),
  }),

  turn({ newThread }) {
    let takeTurn;
    let turns = 0;
    return {
      async prepare() {
        const turn = turns++ % TURNS_PER_THREAD;
        if (turn === 0) await (takeTurn = newThread())(replies(MESSAGES - 1));
        return MESSAGES + 2 * turn;
      },
      run: (length) => takeTurn([{ ...reply(length), role: "user" }]),
      check: (state, length) => checkReplies(state, length + 2),
    };
  },
};

const LEAST_SPEEDUP = { rows: 5, "live-tokens": 5, request: 10, subgraphs: 10, turn: 50 };
const LEAST_OVERHEAD_SPEEDUP = 50;

export const workloads = [...Object.keys(TASKS), ...overhead.workloads];

const taskOf = async (engine, workload) =>
  workload in TASKS
    ? TASKS[workload](await import(`../engines/${engine}-real.js`))
    : overhead.taskOf(engine, workload);

/** Times the engines in turn in one process, inside an async context, as a traced server has. */
export async function measure(engines, workload, seconds) {
  const tasks = await Promise.all(engines.map((engine) => taskOf(engine, workload)));
  return new AsyncLocalStorage().run({}, async () => {
    const warm = await inRounds(tasks, (task) => time(task, seconds));
    // Under a profiler there is no child process, and so no `gc`.
    const collected = [];
    if (globalThis.gc) for (const task of tasks) collected.push(await timeAfterCollection(task));
    return { warm, collected };
  });
}

/** One round of rxfabric's part in that. */
export async function measureAlone(workload, seconds) {
  const task = await taskOf("rxfabric", workload);
  return new AsyncLocalStorage().run({}, () => time(task, seconds));
}

function rowOf(workload, engines, { warm, collected }) {
  const [ours, theirs] = ["rxfabric", "langgraph"].map((engine) => engines.indexOf(engine));
  const speedupOf = (timings) =>
    timings[ours] && timings[theirs] && timings[theirs].median / timings[ours].median;
  const [speedup, afterCollection] = [speedupOf(warm), speedupOf(collected)];
  const least = LEAST_SPEEDUP[workload] ?? LEAST_OVERHEAD_SPEEDUP;
  return {
    Workload: workload,
    ...Object.fromEntries(engines.map((engine, at) => [engine, duration(warm[at])])),
    "Against langgraph": speedup && verdict(`${times(speedup)} of ${least}×`, speedup >= least),
    "rxfabric after a collection": collected[ours] && duration(collected[ours]),
    "Against langgraph after one": afterCollection && times(afterCollection),
  };
}

export async function report({ engines, workloads, seconds }) {
  const rows = [];
  for (const workload of workloads) {
    const peers = [
      "langgraph",
      workload !== "turn" && "floor",
      !(workload in TASKS) && "workflow-core",
    ];
    const able = engines.filter((engine) => engine === "rxfabric" || peers.includes(engine));
    if (able.length === 0) continue;
    const measured = await isolate(import.meta.url, "measure", able, workload, seconds);
    rows.push(rowOf(workload, able, measured));
  }
  const note =
    "All engines in one process, with AsyncLocalStorage in use. Medians, ± half the interquartile " +
    "range. The last columns time single runs, each straight after a full garbage collection.";
  printTable("Real work", note, rows);
}
