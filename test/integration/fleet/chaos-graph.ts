import { setTimeout as sleep } from "node:timers/promises";
import { GraphBuilder, append, appendMessages, defineState } from "rxfabric";
import * as z from "zod";

const State = defineState({ messages: appendMessages(), attempts: append(z.string()) });

const STEP_TIME = 40;

const lastSaid = ({ messages }) => messages.findLast(({ role }) => role === "user").content;

/** What a turn waits for, by the last word of its message. */
const WAITS = {
  plain: async () => "nothing",
  sleep: (ctx) => ctx.sleep(80).then(() => "time"),
  ask: (ctx) => ctx.interrupt("Which?"),
  wait: async (ctx, said) => `${await ctx.waitFor(said)} ${await ctx.waitFor(said)}`,
  hang: (ctx) => ctx.waitFor("never"),
};

/** A turn of three steps, the second of which has an effect and then waits. The state names each attempt that counted. */
export function chaosGraph(begin = (_runId, _step) => "") {
  async function work({ runId, signal }, step) {
    const attempt = begin(runId, step);
    await sleep(STEP_TIME, undefined, { signal });
    return attempt;
  }
  return new GraphBuilder(State)
    .addNode("prepare", async (_, ctx) => ({ attempts: [await work(ctx, "prepare")] }))
    .addNode("collect", async (state, ctx) => {
      const said = lastSaid(state);
      const attempt = await ctx.once("effect", () => work(ctx, "effect"));
      const got = await WAITS[said.split(" ").at(-1)](ctx, said);
      return {
        attempts: [attempt],
        messages: { role: "assistant", content: `${said} got ${got}` },
      };
    })
    .addNode("finish", async (_, ctx) => ({ attempts: [await work(ctx, "finish")] }))
    .addEdge("prepare", "collect")
    .addEdge("collect", "finish")
    .setEntryPoint("prepare")
    .build({ name: "chaos" });
}
