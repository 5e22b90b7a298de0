import { setTimeout as sleep } from "node:timers/promises";
import { NEVER, map, takeWhile } from "rxjs";
import {
  END,
  GraphBuilder,
  append,
  appendMessages,
  defineState,
  extendMessage,
  local,
  send,
  sum,
} from "rxfabric";
import * as z from "zod";

export const State = defineState({
  seed: z.number(),
  wait: z.number(),
  trouble: z.enum(["none", "throw", "die", "ask"]).default("none"),
  item: local(z.number()),
  total: sum(),
  log: append(z.string()),
  workers: append(z.string()),
  answer: z.unknown(),
});

/** A fan-out, a join and a loop. `context` is the worker's name. */
const step =
  (name, more = (_state) => ({})) =>
  async (state, { context, signal }) => {
    await sleep(state.wait, undefined, { signal });
    return { log: [name], workers: [context], ...more(state) };
  };

export const graph = new GraphBuilder(State)
  .addNode("plan", step("plan"))
  .addNode(
    "work",
    step("work", ({ seed, item }) => ({ total: seed * item })),
  )
  .addNode("join", step("join"), { actionMode: "settled" })
  .addNode("risk", async (state, ctx) => {
    if (state.trouble === "throw") throw new RangeError("The card was declined");
    // Not at once, so that the worker takes up other runs first.
    if (state.trouble === "die") await sleep(400).then(() => process.kill(process.pid, "SIGKILL"));
    const answer = state.trouble === "ask" ? await ctx.interrupt("Go on?") : undefined;
    return { log: ["risk"], workers: [ctx.context], answer };
  })
  .addConditionEdge("plan", () => [1, 2, 3].map((item) => send("work", { item })), {
    possibleTargets: ["work"],
  })
  .addEdge("work", "join")
  .addConditionEdge("join", ({ log }) => (log.length < 10 ? "plan" : "risk"), {
    possibleTargets: ["plan", "risk"],
  })
  .addEdge("risk", END)
  .setEntryPoint("plan")
  .build();

const LAP = ["plan", "work", "work", "work", "join"];
export const LOG = [...LAP, ...LAP, "risk"];
export const totalOf = (seed) => seed * 12;

/** A chat whose reply is dictated word by word, up to a full stop. */
export const talker = (words$ = NEVER) =>
  new GraphBuilder(defineState({ messages: appendMessages() }))
    .addNode("reply", (_, { runId }) =>
      words$.pipe(
        takeWhile((word) => word !== "."),
        map((word) => ({ messages: extendMessage(runId, word) })),
      ),
    )
    .setEntryPoint("reply")
    .build({ name: "chat" });
