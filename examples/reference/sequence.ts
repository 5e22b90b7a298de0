// Three nodes in a row: messages pile up, and each marker overwrites the last.
import * as z from "zod";
import { GraphBuilder, appendMessages, defineState, type StepFunction } from "rxfabric";

const State = defineState({ messages: appendMessages(), marker: z.string() });

const speak: StepFunction<typeof State> = (_, { node }) => ({
  messages: { role: "assistant", content: `Msg from node ${node}` },
  marker: `node_${node}`,
});

export const graph = new GraphBuilder(State)
  .addNode("a", speak)
  .addNode("b", speak)
  .addNode("c", speak)
  .addEdge("a", "b")
  .addEdge("b", "c")
  .setEntryPoint("a")
  .build();

export const input = { messages: [{ role: "user", content: "hello" }] } as const;

if (process.argv[1] === import.meta.filename) {
  console.log(graph.toMermaid());
  console.log(JSON.stringify(await graph.run(input), null, 2));
}
