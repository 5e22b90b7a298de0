import { setMaxListeners } from "node:events";
import {
  END,
  MemorySaver,
  MessagesValue,
  START,
  Send,
  StateGraph,
  StateSchema,
} from "@langchain/langgraph";
import * as z from "zod";
import { findTopic, range, reply, tableSchema, tickRow } from "../expected.js";

// Each task of a fan-out listens to one AbortSignal, which Node would report as a leak.
setMaxListeners(0);

const Chat = new StateSchema({ messages: MessagesValue });
const ON_A_THREAD = { configurable: { thread_id: "thread" } };

const lone = (node) => new StateGraph(Chat).addNode("only", node).addEdge(START, "only");

export function editRows(steps) {
  const State = new StateSchema({ rows: tableSchema(z), count: z.number().default(0) });
  const graph = new StateGraph(State)
    .addNode("edit", async (state) => tickRow(state))
    .addEdge(START, "edit")
    .addConditionalEdges("edit", ({ count }) => (count === steps ? END : "edit"), ["edit", END])
    .compile();
  return (rows) => graph.invoke({ rows }, { recursionLimit: steps + 1 });
}

/** LangGraph has no state between a node's start and its end, so the tokens are custom chunks. */
export function watchTokens(count, token) {
  const graph = lone(async (_state, { writer }) => {
    for (let sent = 0; sent < count; sent++) writer(await token);
    return { messages: [{ role: "assistant", content: token.repeat(count) }] };
  }).compile();
  return async (messages) => {
    let text = "";
    const chunks = await graph.stream({ messages }, { streamMode: "custom" });
    for await (const chunk of chunks) text += chunk;
    return text;
  };
}

export function answerRequest() {
  const State = new StateSchema({ messages: MessagesValue, topic: z.string().default("") });
  const graph = new StateGraph(State)
    .addNode("read", async (state) => findTopic(state))
    .addNode("answer", async ({ messages }) => ({ messages: [reply(messages.length)] }))
    .addEdge(START, "read")
    .addEdge("read", "answer")
    .compile();
  return (input) => graph.invoke(input);
}

export function fanOutSubgraphs(width) {
  const Item = new StateSchema({ messages: MessagesValue, item: z.number() });
  const child = new StateGraph({ state: Item, output: Chat })
    .addNode("think", async () => ({}))
    .addNode("answer", async ({ item }) => ({ messages: [reply(item)] }))
    .addEdge(START, "think")
    .addEdge("think", "answer")
    .compile();
  const graph = new StateGraph(Chat)
    .addNode("split", async () => ({}))
    .addNode("work", child)
    .addNode("join", async () => ({}))
    .addEdge(START, "split")
    .addConditionalEdges("split", () => range(width).map((item) => new Send("work", { item })), [
      "work",
    ])
    .addEdge("work", "join")
    .compile();
  return () => {
    graph.checkpointer = new MemorySaver();
    return graph.invoke({}, ON_A_THREAD);
  };
}

const answering = lone(async ({ messages }) => ({ messages: [reply(messages.length)] }));

/** Gives a function that takes a turn on a new thread. */
export function newThread() {
  const graph = answering.compile({ checkpointer: new MemorySaver() });
  return (messages) => graph.invoke({ messages }, ON_A_THREAD);
}
