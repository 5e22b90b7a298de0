// A router reads the state and picks the next node.
import * as z from "zod";
import { GraphBuilder, appendMessages, defineState, type StepFunction } from "rxfabric";

const State = defineState({ messages: appendMessages(), marker: z.string(), random_num: z.int() });

const speak: StepFunction<typeof State> = (_, { node }) => ({
  messages: { role: "assistant", content: `Msg from node ${node}` },
  marker: `node_${node}`,
});

/** A fixed number stands in for chance, so that every run is the same. */
const draw: StepFunction<typeof State> = () => ({
  messages: { role: "assistant", content: "Msg from node b" },
  marker: "node_b",
  random_num: 23,
});

export const graph = new GraphBuilder(State)
  .addNode("a", speak)
  .addNode("b", draw)
  .addNode("c", speak)
  .addNode("d", speak)
  .addEdge("a", "b")
  .addConditionEdge("b", (state) => (state.random_num > 50 ? "c" : "d"), {
    possibleTargets: ["c", "d"],
  })
  .setEntryPoint("a")
  .build();

export const input = { messages: [{ role: "user", content: "hello" }] } as const;

if (process.argv[1] === import.meta.filename) {
  console.log(graph.toMermaid());
  console.log(JSON.stringify(await graph.run(input), null, 2));
}
