// Two edge groups lead to one node. Each fires by itself, and merges by its own strategy.
import * as z from "zod";
import {
  GraphBuilder,
  appendMessages,
  defineState,
  type StepFunction,
  type MergeStrategy,
} from "rxfabric";

const State = defineState({ messages: appendMessages(), marker: z.string() });

const speak: StepFunction<typeof State> = (_, { node }) => ({
  messages: { role: "assistant", content: `Msg from node ${node}` },
  marker: `node_${node[0]}`,
});

const recap: StepFunction<typeof State> = ({ messages }) => ({
  messages: {
    role: "assistant",
    content: `I have received msgs: ${messages.map(({ content }) => content).join("\n")}`,
  },
  marker: "node_d",
});

/** Boils the inputs down to one user message, in which a message that they share appears once. */
const digest =
  (prefix: string): MergeStrategy<typeof State> =>
  (states) => {
    const messages = states.flatMap((state) => state.messages);
    const contents = new Map(messages.map(({ msg_id, content }) => [msg_id, content]));
    return {
      messages: [{ role: "user", content: `${prefix}[${[...contents.values()].join("\n")}]` }],
    };
  };

export const graph = new GraphBuilder(State)
  .addNode("a", speak)
  .addNode("b", speak)
  .addNode("c", speak)
  .addNode("b2", speak)
  .addNode("c2", speak)
  .addNode("d", recap, {
    actionMode: "all",
    multiInputMergeStrategy: {
      all: digest("Default Input message: "),
      v2: digest("V2 Input message: "),
    },
  })
  .addNode("e", speak)
  .addNode("f", speak)
  .addEdge("a", "b")
  .addEdge("a", "c")
  .addEdge("a", "e")
  .addEdge("a", "f")
  .addEdge("e", "b2")
  .addEdge("f", "c2")
  .addEdge("c", "d")
  .addEdge("b", "d")
  .addEdge("c2", "d", { group: "v2" })
  .addEdge("b2", "d", { group: "v2" })
  .setEntryPoint("a")
  .build();

export const input = { messages: [{ role: "user", content: "hello" }] } as const;

if (process.argv[1] === import.meta.filename) {
  console.log(graph.toMermaid());
  console.log(JSON.stringify(await graph.run(input), null, 2));
}
