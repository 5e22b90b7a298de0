import { findTopic, range, reply, tableSchema, tickRow } from "../expected.js";
import { importBuilt } from "../harness/build.js";
import { oneReply, tokens } from "./rxfabric.js";

const z = await importBuilt("node_modules/zod/index.js");
const { END, GraphBuilder, appendMessages, defineState, local, send } =
  await importBuilt("dist/index.js");
const { durable, memoryStore } = await importBuilt("dist/durable.js");

export function editRows(steps) {
  const graph = new GraphBuilder(defineState({ rows: tableSchema(z), count: z.number() }))
    .addNode("edit", async (state) => tickRow(state))
    .addConditionEdge("edit", ({ count }) => (count === steps ? END : "edit"), {
      possibleTargets: ["edit", END],
    })
    .setEntryPoint("edit")
    .build({ maxTurns: Infinity });
  return (rows) => graph.run({ rows });
}

export function watchTokens(count, token) {
  const graph = tokens(count, token);
  return (messages) =>
    new Promise((resolve, reject) => {
      let text;
      graph.states$({ messages }).subscribe({
        next: (state) => (text = state.messages.at(-1).content),
        complete: () => resolve(text),
        error: reject,
      });
    });
}

export function answerRequest() {
  const graph = new GraphBuilder(defineState({ messages: appendMessages(), topic: z.string() }))
    .addNode("read", async (state) => findTopic(state))
    .addNode("answer", async ({ messages }) => ({ messages: [reply(messages.length)] }))
    .addEdge("read", "answer")
    .setEntryPoint("read")
    .build();
  return (input) => graph.run(input);
}

export function fanOutSubgraphs(width) {
  const Items = defineState({ messages: appendMessages(), item: local(z.number()) });
  const child = new GraphBuilder(Items)
    .addNode("think", async () => {})
    .addNode("answer", async ({ item }) => ({ messages: [reply(item)] }))
    .addEdge("think", "answer")
    .setEntryPoint("think")
    .build();
  const graph = new GraphBuilder(Items)
    .addNode("split", async () => {})
    .addNode("work", child)
    .addNode("join", async () => {}, { actionMode: "settled" })
    .addConditionEdge("split", () => range(width).map((item) => send("work", { item })), {
      possibleTargets: ["work"],
    })
    .addEdge("work", "join")
    .setEntryPoint("split")
    .build({ maxTurns: Infinity });
  return async () => (await durable(graph, { store: memoryStore() }).start({})).state;
}

const answering = oneReply();

/** Gives a function that takes a turn on a new thread. */
export function newThread() {
  const runs = durable(answering, { store: memoryStore() });
  return async (messages) => (await runs.start({ messages }, { threadId: "thread" })).state;
}
