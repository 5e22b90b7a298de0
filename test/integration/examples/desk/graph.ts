// A turn that asks, sleeps and takes a notice, as its message tells it to.
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { GraphBuilder, append, appendMessages, defineState } from "rxfabric";

const State = defineState({ messages: appendMessages(), notices: append(z.string()) });

const lastSaid = ({ messages }) => messages.findLast(({ role }) => role === "user").content;

export const graph = new GraphBuilder(State)
  .addNode("think", async (state, ctx) => {
    await sleep(10);
    if (lastSaid(state).endsWith("ask")) await ctx.interrupt("Sure?", { key: "sure" });
    if (lastSaid(state).endsWith("sleep")) await ctx.sleep(50);
  })
  .addNode("collect", async (state, ctx) => {
    if (!lastSaid(state).endsWith("wait")) return;
    const notices = [await ctx.waitFor("paid"), await ctx.waitFor("paid")];
    return { notices };
  })
  .addNode("reply", (state) => ({
    messages: { role: "assistant", content: `re ${lastSaid(state)}` },
  }))
  .addEdge("think", "collect")
  .addEdge("collect", "reply")
  .setEntryPoint("think")
  .build({ name: "desk" });
