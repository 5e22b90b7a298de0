import { randomUUID } from "node:crypto";
import { PostgresSaver } from "@langchain/langgraph-checkpoint-postgres";
import { SqliteSaver } from "@langchain/langgraph-checkpoint-sqlite";
import * as graphs from "./langgraph.js";

function on(checkpointer, { shape, size, delta, durability }, close) {
  const graph = graphs[shape](size, { checkpointer, delta });
  const run = () => graphs.run(graph, { durability, configurable: { thread_id: randomUUID() } });
  return { run, close };
}

export function onSqlite(path, { synchronous, ...graph }) {
  const saver = SqliteSaver.fromConnString(path);
  saver.setup();
  saver.db.pragma(`synchronous = ${synchronous}`);
  return on(saver, graph, () => saver.db.close());
}

export async function onPostgres(url, graph) {
  const saver = PostgresSaver.fromConnString(url);
  await saver.setup();
  return on(saver, graph, () => saver.end());
}
