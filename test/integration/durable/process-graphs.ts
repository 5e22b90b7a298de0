// The graphs that real processes run. Each node tells `note` of its call, and waits for that.
import * as z from "zod";
import { END, GraphBuilder, append, defineState, local, send, sum } from "rxfabric";

const State = defineState({ log: append(z.string()), laps: sum(), item: local(z.number()) });

export function graphsFor(note) {
  const noted = (body) => async (state, ctx) => {
    await note(ctx.node, ctx.stepId);
    return body(state, ctx);
  };
  const logs = noted((_, { node }) => ({ log: [node] }));
  const asks = noted(async (_, { interrupt }) => ({ log: [await interrupt()] }));
  const pays = noted(async ({ laps }, { once, stepId }) => {
    const charge = async () => (await note("charge", stepId), `receipt ${laps}`);
    return { log: [await once("charge", charge)] };
  });

  const diamond = new GraphBuilder(State)
    .addNode("a", logs)
    .addNode("b", logs)
    .addNode("c", asks)
    .addNode("d", logs, { actionMode: "all" })
    .addEdge("a", "b")
    .addEdge("a", "c")
    .addEdge("b", "d")
    .addEdge("c", "d")
    .setEntryPoint("a")
    .build();

  const billing = new GraphBuilder(State)
    .addNode("pay", pays)
    .addNode("file", logs)
    .addEdge("pay", "file")
    .setEntryPoint("pay")
    .build();

  const loop = new GraphBuilder(State)
    .addNode(
      "split",
      noted(() => ({ laps: 1 })),
    )
    .addNode(
      "work",
      noted(({ laps, item }) => ({ log: [`${laps}.${item}`] })),
    )
    .addNode("billing", billing)
    .addNode("join", logs, { actionMode: "settled" })
    .addNode("last", logs)
    .addConditionEdge("split", () => [1, 2].map((item) => send("work", { item })), {
      possibleTargets: ["work"],
    })
    .addEdge("split", "billing")
    .addEdge("work", "join")
    .addEdge("billing", "join")
    .addConditionEdge("join", ({ laps }) => (laps < LAPS ? "split" : "last"), {
      possibleTargets: ["split", "last"],
    })
    .addEdge("last", END)
    .setEntryPoint("split")
    .build();

  return { diamond, loop };
}

/** Seven calls each. */
export const LAPS = 200;
