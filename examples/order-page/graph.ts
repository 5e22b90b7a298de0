// The order workflow, between two replies of a scripted model that writes word by word.
import { GraphBuilder, append, appendMessages, defineState, extendMessage } from "rxfabric";
import type { StateOf, StepContext } from "rxfabric";
import { concatMap, from, map, timer } from "rxjs";
import * as z from "zod";
import { graph as order } from "../order/graph.js";

export const Shop = defineState({
  messages: appendMessages(),
  item: z.string().trim().min(1).max(60).default("order"),
  // Seconds in place of days, so that a slow payment shows its reminder in the log.
  remindAfter: z.number().default(10_000),
  stage: z.string().default("unpaid"),
  log: append(z.string()),
});

const say =
  (textOf: (state: StateOf<typeof Shop>) => string) =>
  (state: StateOf<typeof Shop>, { id }: StepContext) =>
    from(textOf(state).split(/(?= )/)).pipe(
      concatMap((word) => timer(110).pipe(map(() => word))),
      map((word) => ({ messages: extendMessage(id, word) })),
    );

const welcome = say(
  ({ item }) =>
    `Good choice. I have put the ${item} aside for you, and it stays there for as long as you ` +
    "need. Once your payment is in, someone in the warehouse looks the order over, and then it " +
    "is on its way.",
);

const farewell = say(({ item, stage }) =>
  stage === "shipped"
    ? `Your ${item} has left the warehouse. It is packed with care, and should be at your door ` +
      "in two or three days. Thank you for shopping with us."
    : `I am sorry: we cannot ship the ${item} just now. We will be in touch about your payment.`,
);

export const graph = new GraphBuilder(Shop)
  .addNode("welcome", welcome)
  .addNode("order", order)
  .addNode("farewell", farewell)
  .addEdge("welcome", "order")
  .addEdge("order", "farewell")
  .setEntryPoint("welcome")
  .build({ name: "shop" });
