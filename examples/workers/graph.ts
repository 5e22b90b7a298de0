import { setTimeout as sleep } from "node:timers/promises";
import { GraphBuilder, append, defineState, local, send } from "rxfabric";
import * as z from "zod";

export const Research = defineState({
  topic: z.string(),
  source: local(z.string()),
  notes: append(z.string()),
  report: z.string(),
});

const SOURCES = ["papers", "news", "forums"];

export const research = new GraphBuilder(Research)
  .addNode("plan", () => {})
  .addNode("read", async ({ topic, source }, { signal }) => {
    await sleep(100, undefined, { signal });
    return { notes: [`${source} on ${topic}`] };
  })
  .addNode("write", ({ notes }) => ({ report: notes.join(", ") }), { actionMode: "settled" })
  .addConditionEdge("plan", () => SOURCES.map((source) => send("read", { source })), {
    possibleTargets: ["read"],
  })
  .addEdge("read", "write")
  .setEntryPoint("plan")
  .build();
