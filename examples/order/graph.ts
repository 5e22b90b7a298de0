// Version 1 of an order. It waits for a payment, reminds a slow customer, and asks a person before it ships.
import { END, GraphBuilder, GraphError, append, defineState } from "rxfabric";
import type { StepContext, StepFunction } from "rxfabric";
import * as z from "zod";

const DAY = 24 * 3_600_000;

export const Payment = z.object({ amount: z.number().positive() });
const Verdict = z.object({ ship: z.boolean(), note: z.string().optional() });

export const Order = defineState({
  item: z.string(),
  remindAfter: z.number().default(3 * DAY),
  reviewWithin: z.number().default(2 * DAY),
  paid: z.number(),
  stage: z
    .enum(["unpaid", "paid", "approved", "declined", "escalated", "shipped"])
    .default("unpaid"),
  log: append(z.string()),
});

/** Stands for a mail or shipping service. A real one would take `key` to drop a repeat after a crash. */
export function callService(what: string, { id }: Pick<StepContext, "id">): string {
  console.log(`${what} (key ${id})`);
  return what;
}

export const takePayment: StepFunction<typeof Order> = async ({ item, remindAfter }, ctx) => {
  const payment = ctx.waitFor("paid", { schema: Payment });
  const isLate = await Promise.race([
    payment.then(() => false),
    ctx.sleep(remindAfter).then(() => true),
  ]);
  // The node starts over after each wait, and `once` keeps the reminder from going out again.
  const log = isLate
    ? [await ctx.once("remind", () => callService(`Reminded about the ${item}`, ctx))]
    : [];
  const { amount } = await payment;
  return { paid: amount, stage: "paid", log: [...log, `Paid ${amount}`] };
};

export const review: StepFunction<typeof Order> = async ({ item, paid, reviewWithin }, ctx) => {
  try {
    const options = { key: "ship", schema: Verdict, timeout: reviewWithin };
    const { ship, note } = await ctx.interrupt(`Ship the ${item}, paid with ${paid}?`, options);
    const stage = ship ? "approved" : "declined";
    return { stage, log: [`The order was ${stage}${note ? `: ${note}` : ""}`] };
  } catch (error) {
    if (!(error instanceof GraphError && error.code === "TIMEOUT")) throw error;
    return { stage: "escalated", log: ["Nobody answered, so a manager has it"] };
  }
};

export const graph = new GraphBuilder(Order)
  .addNode("payment", takePayment)
  .addNode("review", review)
  .addNode("ship", async ({ item }, ctx) => ({
    stage: "shipped" as const,
    log: [await ctx.once("ship", () => callService(`Shipped the ${item}`, ctx))],
  }))
  .addEdge("payment", "review")
  .addConditionEdge("review", ({ stage }) => (stage === "approved" ? "ship" : END), {
    possibleTargets: ["ship", END],
  })
  .setEntryPoint("payment")
  .build({ name: "order", version: 1 });
