import { appendFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { GraphBuilder, append, defineState } from "rxfabric";

const Order = defineState({ waits: z.string().default("briefly"), log: append(z.string()) });

const WAYS = {
  briefly: (ctx) => ctx.sleep(20),
  paused: (ctx) => ctx.interrupt("Go on?"),
  asleep: (ctx) => ctx.sleep(4000),
  running: () => sleep(4000),
};

export const logOf = (version) => ["enter", "wait", "leave"].map((step) => `${step} ${version}`);

/** No two versions have a node's name in common. Each step is noted in a file that all processes share. */
export function ordersOf(version, notes) {
  const [enter, wait, leave] = logOf(version);
  async function noted(_state, { node, runId }) {
    appendFileSync(notes, `${node} ${runId}\n`);
    await sleep(10);
    return { log: [node] };
  }
  return new GraphBuilder(Order)
    .addNode(enter, noted)
    .addNode(wait, async ({ waits }, ctx) => {
      await WAYS[waits](ctx);
      return { log: [wait] };
    })
    .addNode(leave, noted)
    .setEntryPoint(enter)
    .addEdge(enter, wait)
    .addEdge(wait, leave)
    .build({ name: "orders", version });
}
