// Looks an order up, asks a person about a large refund, and pays it once.
import * as z from "zod";
import { END, GraphBuilder, defineState } from "rxfabric";

const ORDERS = new Map([
  ["A-1", { item: "a pencil", price: 2 }],
  ["A-2", { item: "a desk", price: 480 }],
]);
const NEEDS_APPROVAL_FROM = 50;

const State = defineState({
  orderId: z.string(),
  order: z.object({ item: z.string(), price: z.number() }).optional(),
  approved: z.boolean(),
  reply: z.string(),
});

/** Stands in for a payment provider, which pays once for each key. */
async function payBack(amount: number, idempotencyKey: string): Promise<string> {
  console.log(`Paying back $${amount}`);
  return `receipt-${idempotencyKey.slice(-6)}`;
}

export const refunds = new GraphBuilder(State)
  .addNode("lookUp", ({ orderId }) => {
    console.log(`Looking up ${orderId}`);
    const order = ORDERS.get(orderId);
    return order ? { order } : { reply: `There is no order ${orderId}.` };
  })
  .addNode("approve", async ({ order }, { interrupt }) => {
    const { item, price } = order!;
    if (price < NEEDS_APPROVAL_FROM) return { approved: true };
    return { approved: await interrupt<boolean>(`Refund $${price} for ${item}?`) };
  })
  .addNode("pay", async ({ order }, { once, id }) => {
    const receipt = await once("payment", () => payBack(order!.price, id));
    return { reply: `Refunded, with ${receipt}.` };
  })
  .addNode("decline", () => ({ reply: "The refund was declined." }))
  .addConditionEdge("lookUp", ({ order }) => (order ? "approve" : END), {
    possibleTargets: ["approve", END],
  })
  .addConditionEdge("approve", ({ approved }) => (approved ? "pay" : "decline"), {
    possibleTargets: ["pay", "decline"],
  })
  .setEntryPoint("lookUp")
  .build();
