// A support desk: one agent looks orders up through an MCP server, and another refunds them.
import { tool } from "ai";
import { team } from "rxfabric/agent";
import * as z from "zod";
import { modelTimeout, realModels } from "../shared/models.js";
import { findOrder } from "./orders.js";
import { payments } from "./payments.js";
import { scriptedModel } from "./scripted-model.js";
import { shopTools } from "./shop-tools.js";

const refund = tool({
  description: "Pays money for an order back. A supervisor must approve it.",
  inputSchema: z.object({ orderId: z.string(), amount: z.number().positive() }),
  needsApproval: true,
  async execute({ orderId: given, amount }) {
    const order = findOrder(given);
    if (order?.status !== "delivered" || amount > order.price)
      throw new Error("Only a delivered order can be refunded, and at most its price.");
    // The key names the order, so neither a crash nor a second ticket pays for it twice.
    const { orderId } = order;
    const paid = await payments.refund({ idempotencyKey: `refund ${orderId}`, orderId, amount });
    return { orderId, refunded: paid.amount };
  },
});

export const model = realModels[0] ?? scriptedModel;

const calls = {
  model,
  timeout: modelTimeout,
  // A call that timed out is tried again too, but not one that the provider has refused for good.
  retry: { count: 2, when: (error: unknown) => Object(error).isRetryable !== false },
};

export default team(
  {
    triage: {
      ...calls,
      description: "Answers questions about orders.",
      system:
        "You are a shop's support desk. Be brief. Look an order up before you speak of it. " +
        "If a tool fails, try it once more, and never take that for a missing order. " +
        "For a refund, read the policy too, and hand over to billing if it allows one.",
      tools: shopTools,
      // They only read, so a call that a crash cuts short can be made again.
      repeatable: ["find_order", "refund_policy"],
      handoffs: ["billing"],
    },
    billing: {
      ...calls,
      description: "Makes refunds.",
      system:
        "You make a shop's refunds. Be brief. Refund the price of the order that triage has " +
        "looked up, and say how it went. Hand anything else over to triage.",
      tools: { refund },
      // Its idempotency key makes it safe, so a refund that a crash cuts short is seen through.
      repeatable: ["refund"],
      handoffs: ["triage"],
    },
  },
  { name: "desk" },
);
