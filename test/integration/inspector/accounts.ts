// A module whose context is made for the customer in a run's metadata, and whose router reads it.
import { END, GraphBuilder, append, defineState } from "rxfabric";
import * as z from "zod";

const State = defineState({
  note: z.string().default(""),
  due: z.date().optional(),
  paidOn: z.coerce.date().optional(),
  awaits: z.boolean().default(false),
  log: append(z.string()),
});

export const context = ({ metadata }) => ({ customer: metadata.customer });

export default new GraphBuilder(State)
  .addNode("open", ({ note, due, paidOn }) => {
    const days = [due, paidOn].flatMap((date) => date?.getUTCDate() ?? []);
    return { log: [["opened", note, ...days].join(" ")] };
  })
  .addNode("greet", async ({ awaits }, ctx) => {
    if (awaits) await ctx.waitFor("paid", { schema: z.number() });
    return { log: [`account of ${ctx.context.customer}`] };
  })
  .addConditionEdge("open", (_state, { context }) => (context.customer ? "greet" : END), {
    possibleTargets: ["greet", END],
  })
  .setEntryPoint("open")
  .build({ name: "accounts" });
