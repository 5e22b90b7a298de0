// A support desk: one agent looks orders up through an MCP server, and another refunds them.
import { setTimeout as sleep } from "node:timers/promises";
import { tool } from "ai";
import { team } from "rxfabric/agent";
import * as z from "zod";
import { model } from "./model.js";
import { shopTools } from "./shop-tools.js";

const refund = tool({
  description: "Pays money for an order back. A supervisor must approve it.",
  inputSchema: z.object({ orderId: z.string(), amount: z.number().positive() }),
  needsApproval: true,
  // A call that a crash cuts short is made again. Give a real payment provider an idempotency key.
  async execute({ orderId, amount }, { abortSignal }) {
    console.error(`refund ${orderId}`);
    await sleep(600, undefined, { signal: abortSignal });
    return { orderId, refunded: amount };
  },
});

const retry = { count: 2, delay: 1000 };

export default team(
  {
    triage: {
      model,
      retry,
      description: "Answers questions about orders.",
      system:
        "You are a shop's support desk. Be brief. Look an order up before you speak of it. " +
        "For a refund, read the policy too, and hand over to billing if it allows one.",
      tools: shopTools,
      // They only read, so a call that a crash cuts short can be made again.
      repeatable: ["find_order", "refund_policy"],
      handoffs: ["billing"],
    },
    billing: {
      model,
      retry,
      description: "Makes refunds.",
      system:
        "You make a shop's refunds. Be brief. Refund the price of the order that triage has " +
        "looked up, and say how it went. Hand anything else over to triage.",
      tools: { refund },
      handoffs: ["triage"],
    },
  },
  { name: "desk" },
);
