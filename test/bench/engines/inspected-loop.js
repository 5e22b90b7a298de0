import * as z from "zod";
import { importBuilt } from "../harness/build.js";

const { END, GraphBuilder, defineState, sum } = await importBuilt("dist/index.js");

export default new GraphBuilder(defineState({ steps: z.number(), count: sum() }))
  .addNode("think", () => ({ count: 1 }))
  .addNode("act", () => ({ count: 1 }))
  .addEdge("think", "act")
  .addConditionEdge("act", ({ count, steps }) => (count < steps ? "think" : END), {
    possibleTargets: ["think", END],
  })
  .setEntryPoint("think")
  .build({ name: "loop", maxTurns: 100_000 });
