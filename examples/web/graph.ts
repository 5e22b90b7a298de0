import { GraphBuilder, append, appendMessages, defineState, extendMessage } from "rxfabric";
import { map } from "rxjs";
import * as z from "zod";
import { keywords$, recall$, reply$, search$ } from "./scripted-model.js";

const State = defineState({
  question: z.string(),
  keywords: z.array(z.string()),
  found: append(z.string()),
  recalled: append(z.string()),
  messages: appendMessages(),
});

export const graph = new GraphBuilder(State)
  .addNode("plan", ({ question }) => keywords$(question).pipe(map((keywords) => ({ keywords }))))
  .addNode("search", ({ keywords }) => search$(keywords).pipe(map((found) => ({ found }))))
  .addNode("recall", () => recall$().pipe(map((recalled) => ({ recalled }))))
  .addNode(
    "answer",
    ({ found, recalled }, { id }) =>
      reply$(found, recalled).pipe(map((token) => ({ messages: extendMessage(id, token) }))),
    { actionMode: "all" },
  )
  .addEdge("plan", "search")
  .addEdge("plan", "recall")
  .addEdge("search", "answer")
  .addEdge("recall", "answer")
  .setEntryPoint("plan")
  .build();
