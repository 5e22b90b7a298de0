// A module whose runs go wrong in the way that their input names.
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { END, GraphBuilder, START, defineState, local, send } from "rxfabric";
import * as z from "zod";

const State = defineState({
  way: z.enum(["item", "cut", "router"]),
  item: local(z.number().default(0)),
});

const forever = () => new Promise(() => {});

const check = new GraphBuilder(State)
  .addNode("slow", async ({ way }) => void (way === "cut" && (await forever())))
  .addNode("broken", async ({ way }) => {
    if (way !== "cut") return;
    while (!existsSync("break")) await sleep(20);
    throw new Error("down");
  })
  .addEdge(START, "slow")
  .addEdge(START, "broken")
  .build();

export default new GraphBuilder(State)
  .addNode("work", async ({ way, item }) => {
    if (way === "item" && item === 0) throw await sleep(100, new Error("bad item"));
  })
  .addNode("check", check, { actionMode: "settled", onError: () => {} })
  .addNode("review", async ({ way }) => void (way === "cut" && (await forever())))
  .addConditionEdge(START, () => [0, 1, 2].map((item) => send("work", { item })), {
    possibleTargets: ["work"],
  })
  .addEdge("work", "check")
  .addEdge("check", "review")
  .addConditionEdge("review", () => Promise.reject(new Error("no way")), { possibleTargets: [END] })
  .build();
