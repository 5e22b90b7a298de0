// An "any" node runs once for each branch, and sees only that branch.
import * as z from "zod";
import { GraphBuilder, appendMessages, defineState, type StepFunction } from "rxfabric";

const State = defineState({ messages: appendMessages(), marker: z.string() });

const speak: StepFunction<typeof State> = (_, { node }) => ({
  messages: { role: "assistant", content: `Msg from node ${node}` },
  marker: `node_${node}`,
});

const recap: StepFunction<typeof State> = ({ messages }) => ({
  messages: {
    role: "assistant",
    content: `I have received msgs: ${messages.map(({ content }) => content).join("\n")}`,
  },
  marker: "node_d",
});

export const graph = new GraphBuilder(State)
  .addNode("a", speak)
  .addNode("b", speak)
  .addNode("c", speak)
  .addNode("d", recap, { actionMode: "any" })
  .addEdge("a", "b")
  .addEdge("a", "c")
  .addEdge("c", "d")
  .addEdge("b", "d")
  .setEntryPoint("a")
  .build();

export const input = { messages: [{ role: "user", content: "hello" }] } as const;

if (process.argv[1] === import.meta.filename) {
  console.log(graph.toMermaid());
  console.log(JSON.stringify(await graph.run(input), null, 2));
}
