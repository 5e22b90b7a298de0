import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { GraphBuilder, defineState, send, sum } from "../../../dist/index.js";
import { range } from "../expected.js";

const Job = defineState({ size: z.number().default(0), wait: z.number().default(0), count: sum() });

export const child = new GraphBuilder(Job)
  .addNode("work", async ({ wait }) => {
    if (wait > 0) await sleep(wait);
    return { count: 1 };
  })
  .setEntryPoint("work")
  .build({ name: "child" });

const inOneNode = new GraphBuilder(Job)
  .addNode("all", async ({ size, wait }, ctx) => {
    const ends = await Promise.all(range(size).map((at) => ctx.spawn(`${at}`, child, { wait })));
    return { count: ends.reduce((total, { count }) => total + count, 0) };
  })
  .setEntryPoint("all")
  .build({ name: "all" });

const fannedOut = new GraphBuilder(Job)
  .addNode("one", async ({ wait }, ctx) => ({
    count: (await ctx.spawn("child", child, { wait })).count,
  }))
  .addConditionEdge("start", ({ size }) => range(size).map(() => send("one", {})), {
    possibleTargets: ["one"],
  })
  .build({ name: "fan-out" });

export const parents = { "children in one node": inOneNode, "children of a fan-out": fannedOut };
