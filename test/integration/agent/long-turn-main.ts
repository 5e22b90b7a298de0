// A process for long-turn.test.ts: one turn of 1,000 calls, by a model that knows only its prompt.
import { appendFileSync } from "node:fs";
import { agent } from "rxfabric/agent";
import { durable } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { scriptedModel } from "rxfabric/testing";
import { ask, resultsOf, simple } from "../../agent/kit.js";

const [database, log, diesAt] = process.argv.slice(2);
const CALLS = 1000;
const MAX_PROMPT = 30_000;

function note(work) {
  appendFileSync(log, `${work}\n`);
  if (diesAt && work.startsWith(diesAt)) process.kill(process.pid, "SIGKILL");
}

const idsIn = (message, kind) =>
  [message?.content].flat().flatMap((part) => (part?.type === kind ? part.toolCallId : []));

const isParted = (prompt) =>
  [undefined, ...prompt].some(
    (message, at) => idsIn(message, "tool-call").join() !== idsIn(prompt[at], "tool-result").join(),
  );

const model = scriptedModel(({ prompt }) => {
  const text = JSON.stringify(prompt);
  if (isParted(prompt)) note("parted");
  if (text.length > MAX_PROMPT) return new Error("prompt is too long");
  const done = Math.max(0, ...[...text.matchAll(/did (\d+)/g)].map(([, count]) => Number(count)));
  if (text.includes("<conversation>")) {
    note(`summary ${done}`);
    return `It did ${done}.`;
  }
  if (done >= CALLS) return "All done.";
  // One call, or three side by side.
  return (done % 4 === 0 ? [1] : [1, 2, 3]).map((more) => ({ work: { count: done + more } }));
});

const work = simple(({ count }) => (note(`work ${count}.`), `did ${count} `.padEnd(200, "-")));
const graph = agent({
  name: "worker",
  model,
  tools: { work },
  repeatable: ["work"],
  maxModelCalls: 501,
});

const runs = durable(graph, { store: await sqliteStore(database) });
runs.work();
const { state } = await runs.outcome(await runs.thread("t").send(ask(), { runId: "turn" }));
const counts = resultsOf(state).map((result) => Number(result.split(" ")[1]));
console.log(JSON.stringify({ output: state.output, counts }));
await runs.close();
