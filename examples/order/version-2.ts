// Version 2 of an order: a child packs each item, and an order that does not ship is refunded.
import { END, GraphBuilder, defineState, type StepFunction } from "rxfabric";
import * as z from "zod";
import { Order, callService, review, takePayment } from "./graph.js";

/** What the carrier will not take, so that there is a way to see an order fail. */
const DANGEROUS = "fireworks";

export const pack = new GraphBuilder(defineState({ item: z.string(), note: z.string() }))
  .addNode("pack", async ({ item }, ctx) => ({
    note: await ctx.once("pack", () => callService(`Packed the ${item}`, ctx)),
  }))
  .setEntryPoint("pack")
  .build({ name: "pack" });

/** From here on the customer can pay, so the refund undoes this step, and not the one that hears of it. */
const invoice: StepFunction<typeof Order> = async ({ item }, ctx) => {
  const key = { id: `invoice-${ctx.runId}` };
  return { log: [await ctx.once("invoice", () => callService(`Invoiced the ${item}`, key))] };
};

/** It names no amount: the payment service may know of a payment that the order has not stored. */
const refund: StepFunction<typeof Order> = async (_state, ctx) => {
  // The key names the order, since one that is declined and then cancelled comes here twice.
  const key = { id: `refund-${ctx.runId}` };
  const what = "Refunded any payment and voided the invoice";
  return { log: [await ctx.once("refund", () => callService(what, key))] };
};

const ship: StepFunction<typeof Order> = async ({ item }, ctx) => {
  if (item.includes(DANGEROUS)) throw new Error(`The carrier takes no ${DANGEROUS}`);
  const log = [await ctx.once("ship", () => callService(`Shipped the ${item}`, ctx))];
  return { stage: "shipped", log };
};

/** Or an order that is cancelled at the last moment would be both shipped and refunded. */
const recall: StepFunction<typeof Order> = async ({ item }, ctx) => ({
  log: [await ctx.once("recall", () => callService(`Recalled the ${item}`, ctx))],
});

export const graph = new GraphBuilder(Order)
  .addNode("invoice", invoice, { compensate: refund })
  .addNode("collect", takePayment)
  .addNode("review", review)
  .addNode("refund", refund)
  .addNode("pack", async ({ item }, ctx) => {
    const items = item.split(",").map((each) => each.trim());
    const parcels = items.map((item, at) => ctx.spawn(`item ${at}`, pack, { item }));
    return { log: (await Promise.all(parcels)).map(({ note }) => note) };
  })
  .addNode("ship", ship, { compensate: recall })
  .addEdge("invoice", "collect")
  .addEdge("collect", "review")
  .addConditionEdge(
    "review",
    ({ stage }) => (stage === "approved" ? "pack" : stage === "declined" ? "refund" : END),
    { possibleTargets: ["pack", "refund", END] },
  )
  .addEdge("pack", "ship")
  .setEntryPoint("invoice")
  .build({ name: "order", version: 2 });
