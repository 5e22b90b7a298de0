import { GraphBuilder, END, defineMemory, defineState, sum } from "rxfabric";
import { agent, stepTool } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { describe, expect, it, onTestFinished } from "vitest";
import * as z from "zod";
import { ask, scripted } from "./kit.js";

const budget = defineMemory("remembering", { spent: sum() });
const State = defineState({ spent: z.number().optional() });
const reader = new GraphBuilder(State)
  .addNode("read", async (_, ctx) => ({ spent: (await ctx.recall(budget, ctx.context)).spent }))
  .setEntryPoint("read")
  .build();
const spend = (ctx, spent) => ctx.remember(budget, ctx.context, { spent });

/** Each gives what one run has spent, however it ends. */
const WAYS = {
  async plain(graph, input) {
    const context = crypto.randomUUID();
    await graph.run(input, { context }).catch(() => {});
    return (await reader.run({}, { context })).spent;
  },
  async durable(graph, input) {
    const runs = durable(graph, { store: memoryStore() });
    onTestFinished(() => runs.close());
    await runs.start(input, { context: "ann" }).catch(() => {});
    return (await runs.memory(budget, "ann").state()).spent;
  },
};

describe.each(Object.entries(WAYS))("in a %s run, a memory", (_, spentBy) => {
  it.each([[[]], [["buy"]]])(
    "has nothing of a call that throws, with repeatable %j",
    async (repeatable) => {
      let calls = 0;
      const buy = stepTool({
        inputSchema: z.object({}),
        execute(_, { ctx }) {
          spend(ctx, 10);
          if (++calls === 1) throw new Error("The card was declined.");
          return "Bought.";
        },
      });
      const model = scripted(["buy"], ["buy"], "Done.");
      expect(await spentBy(agent({ model, tools: { buy }, repeatable }), ask())).toBe(10);
      expect(calls).toBe(2);
    },
  );

  it("has the write of a step whose router fails, if it has that of its compensation", async () => {
    const graph = new GraphBuilder(State)
      .addNode("charge", (_, ctx) => spend(ctx, 10), { compensate: (_, ctx) => spend(ctx, -7) })
      .setEntryPoint("charge")
      .addConditionEdge("charge", () => Promise.reject(new Error("No route.")), {
        possibleTargets: [END],
      })
      .build();
    expect(await spentBy(graph, {})).toBe(3);
  });
});
