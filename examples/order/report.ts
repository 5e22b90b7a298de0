// Counts the orders that have ended in the last day, and mails that.
import { GraphBuilder, defineState } from "rxfabric";
import type { Store } from "rxfabric/durable";
import * as z from "zod";
import { callService } from "./graph.js";

const DAY = 24 * 3_600_000;

export const reportOn = (store: Store) =>
  new GraphBuilder(defineState({ text: z.string() }))
    .addNode("count", async () => {
      const orders = await store.list({ graph: "order", since: Date.now() - DAY });
      const counts = ["done", "failed", "cancelled"].map(
        (ending) => `${orders.filter(({ status }) => status === ending).length} ${ending}`,
      );
      return { text: `Orders of the day: ${counts.join(", ")}` };
    })
    .addNode("mail", async ({ text }, ctx) => {
      await ctx.once("mail", () => callService(text, ctx));
    })
    .addEdge("count", "mail")
    .setEntryPoint("count")
    .build({ name: "report" });
