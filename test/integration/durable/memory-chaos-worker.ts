// A process that works the runs of a store, each of which adds to one memory in several ways.
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { GraphBuilder, append, defineMemory, defineState, sum } from "rxfabric";
import { durable } from "rxfabric/durable";

export const ledger = defineMemory("ledger", { total: sum(), seen: append(z.string()) });
const State = defineState({ n: z.number() });
const retry = { count: 100 };
const nap = () => sleep(Math.random() * 40);

function mayFail() {
  if (Math.random() < 0.3) throw new Error("Bad luck.");
}

const adds =
  (what) =>
  async ({ n }, ctx) => {
    await ctx.recall(ledger, "all");
    ctx.remember(ledger, "all", { total: n, seen: [`${what} ${n}`] });
    await nap();
    mayFail();
  };

const part = new GraphBuilder(State)
  .addNode("inner", adds("inner"))
  .addNode("after", () => nap().then(mayFail))
  .setEntryPoint("inner")
  .addEdge("inner", "after")
  .build();

async function* stream({ n }, ctx) {
  for (let at = ctx.emitted; at < 2; at++) {
    await adds(`delta ${at}`)({ n }, ctx);
    yield {};
  }
}

async function effect({ n }, ctx) {
  await ctx.once("add", () => adds("effect")({ n }, ctx));
  await ctx.sleep(5);
  mayFail();
}

export const WRITERS = ["plain", "inner", "effect", "delta 0", "delta 1"];

export const graph = new GraphBuilder(State)
  .addNode("plain", adds("plain"), { retry })
  .addNode("part", part, { retry })
  .addNode("effect", effect, { retry })
  .addNode("stream", stream, { retry, each: true })
  .setEntryPoint("plain")
  .addEdge("plain", "part")
  .addEdge("part", "effect")
  .addEdge("effect", "stream")
  .build({ name: "ledger" });

export async function open({ path, url, schema }) {
  if (path) return (await import("rxfabric/sqlite")).sqliteStore(path);
  return (await import("rxfabric/postgres")).postgresStore(url, { schema });
}

if (process.argv[2] === "work") {
  const store = await open(JSON.parse(process.argv[3]));
  durable(graph, { store, lease: 1500, pollInterval: 20 }).work({ concurrency: 20 });
  process.on("disconnect", () => process.exit());
}
