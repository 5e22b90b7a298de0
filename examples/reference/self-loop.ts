// An "all" node loops on itself. The loop has its own group, so the first lap does not wait for it.
import * as z from "zod";
import { GraphBuilder, appendMessages, defineState, type StepFunction } from "rxfabric";

const State = defineState({ messages: appendMessages(), marker: z.string(), random_num: z.int() });

const speak: StepFunction<typeof State> = (_, { node }) => ({
  messages: { role: "assistant", content: `Msg from node ${node}` },
  marker: `node_${node}`,
});

/** Fixed numbers stand in for chance, one for each lap, so that every run is the same. */
const DRAWS = [95, 57, 17];

const draw: StepFunction<typeof State> = ({ messages }) => {
  const lap = messages.filter(({ node_name }) => node_name === "b").length;
  const number = DRAWS[lap % DRAWS.length];
  return {
    messages: { role: "assistant", content: `Msg from node b, random num is ${number}` },
    marker: "node_b",
    random_num: number,
  };
};

export const graph = new GraphBuilder(State)
  .addNode("a", speak)
  .addNode("b", draw, { actionMode: "all" })
  .addNode("c", speak)
  .addEdge("a", "b")
  .addConditionEdge("b", (state) => (state.random_num > 50 ? "b" : "c"), {
    possibleTargets: ["b", "c"],
    group: "b-self-loop",
  })
  .setEntryPoint("a")
  .build();

export const input = { messages: [{ role: "user", content: "hello" }] } as const;

if (process.argv[1] === import.meta.filename) {
  console.log(graph.toMermaid());
  console.log(JSON.stringify(await graph.run(input), null, 2));
}
