// A process for killed.test.ts: an agent whose parallel calls each run an agent that needs approval.
import { appendFileSync } from "node:fs";
import { agent, graphTool } from "rxfabric/agent";
import { durable } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import * as z from "zod";
import { ask, byHistory, simple } from "../../agent/kit.js";

const [database, log, diesAt, repeatable] = process.argv.slice(2);

function note(work) {
  appendFileSync(log, `${work}\n`);
  if (work === diesAt) process.kill(process.pid, "SIGKILL");
  return work;
}

const clerk = agent({
  model: byHistory((order, replies, prompt) => {
    note(`clerk ${order} ${replies}`);
    return [[["refund", { order }]], `${order}: ${prompt.at(-1).content[0].output?.value}`][
      replies
    ];
  }),
  tools: { refund: simple(({ order }) => note(`refund ${order}`), { needsApproval: true }) },
  repeatable: repeatable ? [repeatable] : [],
});
const handle = graphTool(clerk, {
  description: "Refunds.",
  inputSchema: z.object({ order: z.string() }),
  toInput: ({ order }) => ask(order),
});
const calls = [["handle", { order: "A" }], "greet", ["handle", { order: "B" }]];
const boss = agent({
  name: "boss",
  model: byHistory((_, replies) => (note(`boss ${replies}`), [calls, "Both done."][replies])),
  tools: { handle, greet: simple(() => note("greet")) },
});

const runs = durable(boss, { store: await sqliteStore(database) });
runs.work({ recover: true });
const runId = await runs.thread("t").send(ask(), { runId: "turn" });
let outcome;
while ((outcome = await runs.outcome(runId)).status === "paused") {
  const { id, value } = outcome.interrupts.at(-1);
  note(`asked ${value.input.order}`);
  await runs.answer(runId, { [id]: { approved: true } });
}
console.log(JSON.stringify(outcome.state.messages.map(({ content }) => content)));
await runs.close();
