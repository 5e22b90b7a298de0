import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { range, reply } from "../expected.js";
import { importBuilt } from "../harness/build.js";
import { figure, printTable, verdict } from "../harness/format.js";
import { isolate } from "../harness/isolate.js";
import { summaryOf } from "../harness/time.js";

const TOKENS = 2000;
const MOST_MS = 1;

export const CASES = [
  { messages: 0, watchers: 1 },
  { messages: 1000, watchers: 1 },
  { messages: 1000, watchers: 1000 },
];

export const workloads = ["token-to-watcher"];

/** The time from a node's `yield` until the last watcher of its thread has the token. */
export async function measure({ messages, watchers }) {
  const { GraphBuilder, appendMessages, defineState, extendMessage } =
    await importBuilt("dist/index.js");
  const { durable, memoryStore } = await importBuilt("dist/durable.js");
  const [sentAt, seenAt] = [[], []];
  async function* model() {
    for (let count = 0; count < TOKENS; count++) {
      await setImmediate();
      sentAt.push(performance.now());
      yield { messages: extendMessage("streamed", "word ") };
    }
  }
  const graph = new GraphBuilder(defineState({ messages: appendMessages() }))
    .addNode("model", model)
    .setEntryPoint("model")
    .build();
  const runs = durable(graph, { store: memoryStore() });
  const chat = runs.thread("chat");
  await chat.update({ messages: range(messages).map(reply) });

  const counts = range(watchers).map(() => 0);
  for (const watcher of counts.keys()) {
    chat.progress$.subscribe(({ state }) => {
      const tokens = (state.messages[messages]?.content.length ?? 0) / "word ".length;
      if (tokens !== counts[watcher] + 1) return;
      seenAt[counts[watcher]++] = performance.now();
    });
  }
  await setImmediate();
  await runs.outcome(await chat.send({}));
  await runs.close();
  assert.deepEqual(new Set(counts), new Set([TOKENS]));

  const delays = seenAt.map((time, at) => time - sentAt[at]).sort((a, b) => a - b);
  return { ...summaryOf(delays), slow: delays[TOKENS * 0.99] };
}

export async function report({ engines }) {
  if (!engines.includes("rxfabric")) return;
  const rows = [];
  for (const size of CASES) {
    const { median, slow } = await isolate(import.meta.url, "measure", size);
    rows.push({
      Workload: "token-to-watcher",
      "Messages before": figure(size.messages),
      Watchers: figure(size.watchers),
      Median: verdict(`${figure(median)} ms`, median < MOST_MS),
      "99th percentile": `${figure(slow)} ms`,
    });
  }
  const note =
    `From a node's \`yield\` until the last watcher of \`thread.progress$\` in the same process ` +
    `has the token, for ${figure(TOKENS)} tokens. Target: under ${MOST_MS} ms at the median.`;
  printTable("Live runs", note, rows);
}
