// A supervisor hands a chat to one worker after another. Each worker is a graph with notes of its own.
import { END, GraphBuilder, START, append, appendMessages, defineState } from "rxfabric";
import * as z from "zod";

const say = (content: string) => ({ messages: { role: "assistant", content } }) as const;

// Only `messages` is declared by the supervisor too, so `facts` and `draft` stay with their workers.
const researcher = new GraphBuilder(
  defineState({ messages: appendMessages(), facts: append(z.string()) }),
)
  .addNode("web", () => ({ facts: ["the Moon pulls the sea"] }))
  .addNode("library", () => ({ facts: ["the Earth turns beneath it"] }))
  .addNode("brief", ({ facts }) => say(facts.join(" and ")), { actionMode: "all" })
  .addEdge(START, "web")
  .addEdge(START, "library")
  .addEdge("web", "brief")
  .addEdge("library", "brief")
  .build();

const writer = new GraphBuilder(defineState({ messages: appendMessages(), draft: z.string() }))
  .addNode("draft", ({ messages }) => ({ draft: `because ${messages.at(-1)?.content}` }))
  .addNode("polish", ({ draft }) => say(`There are tides ${draft}.`))
  .addEdge("draft", "polish")
  .setEntryPoint("draft")
  .build();

const State = defineState({
  messages: appendMessages(),
  next: z.enum(["researcher", "writer", END]).default(END),
});

export const graph = new GraphBuilder(State)
  // A real supervisor would ask a model who is next.
  .addNode("supervisor", ({ messages }) => {
    const hasSpoken = (node: string) => messages.some(({ node_name }) => node_name === node);
    if (!hasSpoken("brief")) return { next: "researcher" };
    return { next: hasSpoken("polish") ? END : "writer" };
  })
  .addNode("researcher", researcher)
  .addNode("writer", writer)
  .addConditionEdge("supervisor", ({ next }) => next, {
    possibleTargets: ["researcher", "writer", END],
  })
  .addEdge("researcher", "supervisor")
  .addEdge("writer", "supervisor")
  .setEntryPoint("supervisor")
  .build({ name: "team", maxTurns: 30 });

const input = { messages: { role: "user", content: "Why are there tides?" } } as const;

for await (const event of graph.stream(input)) {
  if (event.type === "node-start") console.log("  ".repeat(event.path.length) + event.node);
  if (event.type !== "run-end") continue;
  for (const { node_name, role, content } of event.state.messages) {
    console.log(`${node_name ?? role}: ${content}`);
  }
}
