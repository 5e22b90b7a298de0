// A module with something of everything that the inspector shows.
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import {
  END,
  GraphBuilder,
  append,
  appendMessages,
  defineState,
  extendMessage,
  sum,
} from "rxfabric";
import * as z from "zod";

const State = defineState({
  messages: appendMessages(),
  amount: z.number().default(10),
  way: z.enum(["plain", "ask", "notice", "sleep", "break", "hold"]).default("plain"),
  cost: sum(),
  log: append(z.string()),
});

const Verdict = z.object({ approved: z.boolean(), note: z.string().max(5).optional() });

/** A test lets a node go on by making a file. */
async function gate(name, { signal }) {
  while (!existsSync(name)) await sleep(20, undefined, { signal });
}

const billing = new GraphBuilder(State)
  .addNode("charge", ({ amount }) => ({ log: [`charged ${amount}`], cost: 2 }))
  .setEntryPoint("charge")
  .build();

const graph = new GraphBuilder(State)
  .addNode(
    "look",
    (_state, { attempt, context }) => {
      if (attempt === 1) throw new Error("The <b>catalogue</b> is busy");
      return { log: [`looked in ${context.shop}`], cost: 1 };
    },
    { retry: { count: 1, delay: 1 } },
  )
  .addNode("decide", async ({ way, amount }, ctx) => {
    if (way === "ask") {
      const { approved } = await ctx.interrupt(`Pay ${amount}?`, { key: "pay", schema: Verdict });
      return { log: [`approved: ${approved}`] };
    }
    if (way === "notice") return { log: [`paid ${await ctx.waitFor("paid")}`] };
    if (way === "sleep") await ctx.sleep(50);
    if (way === "break" && !existsSync("mended")) throw new Error("The till is jammed");
  })
  .addNode("billing", billing)
  .addNode("reply", async function* ({ way, messages }, ctx) {
    const id = `${ctx.runId}:reply`;
    yield { messages: extendMessage(id, "You said ") };
    if (way === "hold") await gate(ctx.runId, ctx);
    yield { messages: extendMessage(id, messages.at(-1)?.content ?? "nothing") };
  })
  .addEdge("look", "decide")
  .addConditionEdge("decide", ({ amount }) => (amount > 0 ? "billing" : END), {
    possibleTargets: ["billing", END],
  })
  .addEdge("billing", "reply")
  .setEntryPoint("look")
  .build({ name: "shop" });

export default { graph, context: { shop: "Main Street" } };
