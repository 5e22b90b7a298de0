// A router hands a worker only its task: a state filter replaces the chat on that branch.
import {
  END,
  GraphBuilder,
  appendMessages,
  defineState,
  type StepFunction,
  type StateFilter,
} from "rxfabric";

const State = defineState({ messages: appendMessages() });

const say =
  (content: string): StepFunction<typeof State> =>
  () => ({ messages: { role: "assistant", content } });

const handOverLastReply: StateFilter<typeof State> = (draft) => {
  const reply = draft.messages.findLast(({ role }) => role === "assistant");
  draft.messages = [{ role: "user", content: reply?.content ?? "" }];
};

export const graph = new GraphBuilder(State)
  .addNode("central", say("task ... assigned to execution1"))
  .addNode("execution1", say("execution1 done"))
  .addNode("execution2", say("execution2 done"))
  .addConditionEdge("central", () => ["execution1", handOverLastReply], {
    possibleTargets: ["execution1", "execution2"],
  })
  .addEdge("execution1", END)
  .setEntryPoint("central")
  .build();

export const input = { messages: [{ role: "user", content: "hello, do something" }] } as const;

if (process.argv[1] === import.meta.filename) {
  console.log(graph.toMermaid());
  console.log(JSON.stringify(await graph.run(input), null, 2));
}
