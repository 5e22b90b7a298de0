import { setMaxListeners } from "node:events";
import {
  END,
  MessagesDeltaValue,
  MessagesValue,
  START,
  Send,
  StateGraph,
  StateSchema,
} from "@langchain/langgraph";
import * as z from "zod";
import { range, reply } from "../expected.js";

// Each task of a fan-out listens to one AbortSignal, which Node would report as a leak.
setMaxListeners(0);

const Counter = new StateSchema({ count: z.number().default(0) });
const Chat = new StateSchema({ messages: MessagesValue });
const DeltaChat = new StateSchema({ messages: MessagesDeltaValue });

const increment = async ({ count }) => ({ count: count + 1 });
const answer = async ({ messages }) => ({ messages: [reply(messages.length)] });

export const run = (graph, config) => graph.invoke({}, { recursionLimit: 100_000, ...config });

export function chain(length) {
  const builder = new StateGraph(Counter);
  for (const index of range(length)) {
    builder.addNode(`n${index}`, increment).addEdge(index ? `n${index - 1}` : START, `n${index}`);
  }
  return builder.addEdge(`n${length - 1}`, END).compile();
}

const repeat = (State, node, done, checkpointer) =>
  new StateGraph(State)
    .addNode("step", node)
    .addEdge(START, "step")
    .addConditionalEdges("step", (state) => (done(state) ? END : "step"), ["step", END])
    .compile({ checkpointer });

export const loop = (laps, { checkpointer } = {}) =>
  repeat(Counter, increment, ({ count }) => count === laps, checkpointer);

export const chat = (laps, { checkpointer, delta } = {}) =>
  repeat(delta ? DeltaChat : Chat, answer, (state) => state.messages.length === laps, checkpointer);

export const fanOut = (width) =>
  new StateGraph(Chat)
    .addNode("split", async () => ({}))
    .addNode("work", async ({ item }) => ({ messages: [reply(item)] }))
    .addNode("join", async () => ({}))
    .addEdge(START, "split")
    .addConditionalEdges("split", () => range(width).map((item) => new Send("work", { item })), [
      "work",
    ])
    .addEdge("work", "join")
    .addEdge("join", END)
    .compile();

export function diamond() {
  const say = (index) => async () => ({ messages: [reply(index)] });
  const builder = new StateGraph(Chat).addNode("top", say(0)).addNode("join", say(4));
  for (const index of [1, 2, 3]) {
    const side = `side${index}`;
    builder.addNode(side, say(index)).addEdge("top", side).addEdge(side, "join");
  }
  return builder.addEdge(START, "top").addEdge("join", END).compile();
}
