// A module with a child, a compensation, a memory and an earlier version.
import { GraphBuilder, append, defineMemory, defineState, sum } from "rxfabric";
import * as z from "zod";

const State = defineState({ ships: z.boolean().default(true), log: append(z.string()) });
const spending = defineMemory("spending", { total: sum() });

export const packing = new GraphBuilder(State)
  .addNode("box", () => ({ log: ["boxed"] }))
  .setEntryPoint("box")
  .build({ name: "packing" });

export const previous = [
  new GraphBuilder(State)
    .addNode("invoice", async (_state, ctx) => ({ log: [await ctx.interrupt("Which address?")] }))
    .addNode("post", () => ({ log: ["posted"] }))
    .addEdge("invoice", "post")
    .setEntryPoint("invoice")
    .build({ name: "orders", version: 1 }),
];

export default new GraphBuilder(State)
  .addNode(
    "charge",
    async (_state, ctx) => {
      const { total } = await ctx.recall(spending, "u/7");
      ctx.remember(spending, "u/7", { total: 30 });
      return { log: [`charged after ${total}`] };
    },
    { compensate: () => ({ log: ["refunded"] }) },
  )
  .addNode("ship", async ({ ships }, ctx) => {
    if (!ships) throw new Error("No courier");
    await ctx.spawn("parcel", packing, {});
  })
  .addEdge("charge", "ship")
  .setEntryPoint("charge")
  .build({ name: "orders", version: 2 });
